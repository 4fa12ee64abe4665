base: copter
duration_s: 16
motion:
  waypoints:
    - {east_m: 0, north_m: 0, up_m: 30, yaw_deg: 0}
    - {east_m: 90, north_m: 0, up_m: 30, yaw_deg: 0}
camera: {rate_hz: 2, size_px: [240, 180], focal_px: 170, landmarks: 25}
imu: {rate_hz: 10}
altitude: {rate_hz: 2}
gps: {rate_hz: 2}
faults:
  outages: []
