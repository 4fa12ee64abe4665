# The drone in real air, on a real airframe. Each seed draws its own sizes of these effects.
base: drone
airspeed: {noise_mps: 1.5}
effects:
  gusts_mps: [0.2, 2]
  dutch_roll_deg: [0, 4]
  rudder_trim_deg: [-5, 5]
  vibration_deg: [0, 0.1]
  lean_share: [0, 0.1]
  lever_arm_m: [0, 1]
  readout_s: [0, 0.035]
  exposure_s: [0, 0.005]
  flicker: [0, 0.15]
  shadow_m: [0.3, 1]
