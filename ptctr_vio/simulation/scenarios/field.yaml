# An hour with what real flights have: turns, hills, wrong matches, cloud and inertial drift.
motion:
  speed_mps: 235
  speed_swing_mps: 8
  height_m: 1200
  height_swing_m: 25
  turn_deg: 22
  turn_every_s: 540
  bank_deg: 20
  turbulence_deg: 1.5
  crab_deg: 4
terrain: {hills_m: 40, wavelengths_m: [3000, 20000]}
camera:
  size_px: [1600, 1200]
  focal_px: 1100
  distortion: [-0.11, 0.04]
  landmarks: 40
  noise_px: 0.7
  wrong_share: 0.15
  wrong_px: 60
altitude: {noise_m: 1}
distance: {noise_m: 2.57, drift_mps_per_h: 5.14}
imu: {tilt_deg: 0.03, heading_deg: 0.02, correlation_s: 600}
range: {noise_m: 1}
faults:
  outages:
    - {of: cloud, start_s: 360, duration_s: 20, every_s: 720}
