# The sensors of trj1, trj2 and trj3, for a covariance that matches them.
localizer:
  ros__parameters:
    distance_noise: 2.1  # Uniform within 2.57 m every half second.
    distance_bias: 0.0
    distance_drift: 0.0
    heading_bias_deg: 0.0
