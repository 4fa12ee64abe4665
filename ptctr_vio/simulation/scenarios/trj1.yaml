# The paper's first trajectory, due north, with its stabilised camera and its noise.
motion:
  stabilised: true
  waypoints:
    - {east_m: 0, north_m: 0, up_m: 1200}
    - {east_m: 0, north_m: 21000000, up_m: 1200}
camera: {layout: paper, landmarks: 5, noise_deg: 0.2}
altitude: {noise_m: 1}
distance: {noise_m: 2.57}
imu: {rate_hz: 0}
range: {rate_hz: 0}
