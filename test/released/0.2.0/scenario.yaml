base: drone
duration_s: 12
camera: {rate_hz: 2, landmarks: 25}
imu: {rate_hz: 10}
altitude: {rate_hz: 2}
range: {rate_hz: 2}
airspeed: {rate_hz: 2}
gps: {rate_hz: 2}
faults:
  outages: []
  lies: [{of: airspeed, kind: stuck, start_s: 6}]
