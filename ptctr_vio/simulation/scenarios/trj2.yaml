# The paper's second trajectory: 1,800 frames at 30 degrees east of north, then due north.
base: trj1
motion:
  waypoints:
    - {east_m: 0, north_m: 0, up_m: 1200}
    - {east_m: 105750, north_m: 183164.37290040878, up_m: 1200}
    - {east_m: 105750, north_m: 21000000, up_m: 1200}
