# A multicopter with a camera and a barometer, from the ground and back to it. GPS ends on the way.
# The seeds take turns: a fixed camera, a gimbal that reports nothing, and one that reports.
base: wing
duration_s: 400
motion:
  multicopter: true
  speed_mps: 7
  corner_s: 4
  turbulence_deg: 0.8
  waypoints:
    - {east_m: 0, north_m: 0, up_m: 0.3, hold_s: 4, yaw_deg: 0}
    - {east_m: 0, north_m: 0, up_m: 50, speed_mps: 2.5, hold_s: 3}
    - {east_m: 140, north_m: 0, up_m: 50, hold_s: 4, yaw_deg: 90}
    - {east_m: 140, north_m: 130, up_m: 50, hold_s: 4, yaw_deg: 180}
    - {east_m: 0, north_m: 130, up_m: 50, hold_s: 2}
    - {east_m: 0, north_m: 300, up_m: 60, hold_s: 20}  # Sideways.
    - {east_m: 0, north_m: 300, up_m: 60, hold_s: 20, yaw_deg: 540}  # Once round on the spot.
    - {east_m: -160, north_m: 300, up_m: 50, hold_s: 5, yaw_deg: 630}
    - {east_m: -160, north_m: 130, up_m: 50, hold_s: 5, yaw_deg: 720}
    - {east_m: 0, north_m: 130, up_m: 50, hold_s: 5, yaw_deg: 630}
    - {east_m: 0, north_m: 0, up_m: 50, hold_s: 3}
    - {east_m: 0, north_m: 0, up_m: 0.3, speed_mps: 2, hold_s: 4}
wind: {speed_mps: 4}
terrain: {hills_m: 0, things_m: 14}
camera: {rate_hz: 6, size_px: [640, 480], focal_px: 450, landmarks: 120, track_life_s: 20, noise_px: 0.3, wrong_share: 0.03, wrong_px: 20}
altitude: {noise_m: 0.3}
gimbal: {kinds: [none, silent, reporting], tilt_deg: 45, pan_deg: 40}
range: {rate_hz: 0}
airspeed: {rate_hz: 0}
effects: {lever_arm_m: [0, 0.3], shadow_m: [0.15, 0.4], lean_share: [0, 0.2]}
faults:
  outages:
    - {of: gps, start_s: 100, duration_s: 86400}
