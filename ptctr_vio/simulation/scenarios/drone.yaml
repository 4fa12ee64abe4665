# A small fixed wing with a hobby autopilot. It flies a circuit with GPS, and then loses it.
duration_s: 1800
motion:
  speed_mps: 22
  speed_swing_mps: 1
  height_m: 150
  height_swing_m: 5
  circuit_s: 280
  turn_deg: 70
  turn_every_s: 240
  bank_deg: 25
  turbulence_deg: 2
wind: {speed_mps: 6, wander_mps: 1, correlation_s: 600}
terrain: {hills_m: 14, wavelengths_m: [600, 4000]}
camera:
  distortion: [-0.11, 0.04]
  landmarks: 80
  noise_px: 0.7
  wrong_share: 0.1
  mount_error_deg: 1
  focal_error: 0.01
  late_s: [0.02, 0.06]
altitude: {rate_hz: 10, noise_m: 0.5, drift_m_per_h: 5}
distance: {rate_hz: 0}
imu:
  rate_hz: 50
  states_covariance: false
  tilt_deg: 0.5
  correlation_s: 10
  heading_deg: 0.5
  heading_correlation_s: 120
  compass_error_deg: [2, 4]
  compass_swing_deg: 1.5
raw_imu: {rate_hz: 100}
range: {rate_hz: 10, noise_m: 0.3}
airspeed: {rate_hz: 10, noise_mps: 0.5, scale_error: 0.04}
gps: {rate_hz: 5, noise_m: 1.5, correlation_s: 60}
faults:
  outages:
    - {of: gps, start_s: 300, duration_s: 86400}
