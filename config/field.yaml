# The sensors of the field scenario, for a covariance that matches them.
localizer:
  ros__parameters:
    distance_noise: 2.1
    distance_bias: 0.0
    distance_drift: 5.14
    range_scale_error: 0.0
    attitude_correlation_time: 600.0
    heading_bias_deg: 0.0
