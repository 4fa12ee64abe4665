# The paper's third trajectory: 30 degrees east of north.
base: trj1
motion:
  waypoints:
    - {east_m: 0, north_m: 0, up_m: 1200}
    - {east_m: 10575000, north_m: 18316437.290040878, up_m: 1200}
