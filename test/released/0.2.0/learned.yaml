# For the next flight of this aircraft: give it as --params, or as params_file.
/**/localizer:
  ros__parameters:
    camera_mount_deg: [-0.83957, 0.97927, -0.45115]  # Learned, with a sigma of [1.23646, 0.53822, 1.30775].
    camera_time_offset: -0.05315  # Learned, with a sigma of 0.02682.
    focal_scale: 0.99162  # Learned, with a sigma of 0.00918.
    lens_bend: 0.00476  # Learned, with a sigma of 0.00526.
    range_scale: 1.00031  # Learned, with a sigma of 0.0072.
    airspeed_scale: 0.99444  # Learned, with a sigma of 0.04896.
