# A multicopter loses GPS, and is blinded by a cloud in a turn. It finds its way by the ground that
# it saw before, and lands where it took off.
base: copter
duration_s: 150
motion:
  speed_mps: 9
  waypoints:
    - {east_m: 0, north_m: 0, up_m: 0.3, hold_s: 3, yaw_deg: 0}
    - {east_m: 0, north_m: 0, up_m: 40, speed_mps: 3, hold_s: 1}
    - {east_m: 200, north_m: 0, up_m: 40, yaw_deg: 0}
    - {east_m: 200, north_m: 90, up_m: 40, yaw_deg: 90}
    - {east_m: 90, north_m: 90, up_m: 40, yaw_deg: 180}
    - {east_m: 60, north_m: 0, up_m: 40, yaw_deg: 240}
    - {east_m: 0, north_m: 0, up_m: 40, hold_s: 2, yaw_deg: 180}
    - {east_m: 0, north_m: 0, up_m: 0.3, speed_mps: 2.5, hold_s: 3}
camera: {rate_hz: 4, size_px: [480, 360], focal_px: 340}
faults:
  outages:
    - {of: gps, start_s: 32, duration_s: 86400}
    - {of: cloud, start_s: 48, duration_s: 5}
