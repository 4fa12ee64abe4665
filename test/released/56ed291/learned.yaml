# For the next flight of this aircraft: give it as --params, or as params_file.
/**/localizer:
  ros__parameters:
    camera_mount_deg: [-4.4018, 0.9797, -0.51364]  # Learned, with a sigma of [2.80523, 0.7218, 1.41119].
    camera_time_offset: 0.03468  # Learned, with a sigma of 0.03626.
    focal_scale: 0.9953  # Learned, with a sigma of 0.01191.
    lens_bend: -0.00163  # Learned, with a sigma of 0.00705.
    readout_time: 0.0001  # Learned, with a sigma of 0.01517.
    range_scale: 1.0
    airspeed_scale: 1.0
