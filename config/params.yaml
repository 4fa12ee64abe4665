# Every setting at its default. Copy this file, and keep only what you change.

/**/localizer:
  ros__parameters:
    # Seconds between frames.
    period: 0.5
    # East and north of the first frame, in metres.
    initial_position: [0.0, 0.0]
    # Seconds that a frame waits for an input beyond its usual interval.
    max_delay: 0.3
    # Wait for imu, and never take the body to be level and pointing north.
    require_imu: false
    # A ROS, OpenCV or Kalibr calibration, used in place of camera_info.
    calibration_file: ""
    # The field of view along the picture's longer side, if nothing calibrates it.
    fov_deg: 0.0
    # Roll, pitch and yaw about the body's axes that turn the camera away from looking straight down
    # with the top of the image toward the nose.
    camera_mount_deg: [0.0, 0.0, 0.0]
    # Seconds added to the camera's stamps to put them on the other inputs' clock.
    camera_time_offset: 0.0
    # The camera from the raw IMU: forward, left and up.
    camera_position_m: [0.0, 0.0, 0.0]
    # False ignores the gyro's and accelerometer's samples.
    use_raw_imu: true
    # Its noise density in rad/s/√Hz, vibration included; auto learns it.
    gyro_noise: "auto"
    # Its noise density in m/s²/√Hz, vibration included; auto learns it.
    accelerometer_noise: "auto"
    # Multiplies the calibration's focal length.
    focal_scale: 1.0
    # Barrel distortion that the calibration leaves, as -k1.
    lens_bend: 0.0
    # Seconds from the first row of a picture to its last; auto learns it.
    readout_time: "auto"
    # Multiplies range.
    range_scale: 1.0
    # Multiplies airspeed.
    airspeed_scale: 1.0
    # Altimeter noise in metres, one sigma.
    altitude_noise: 1.0
    # Random walk of the inertial distance, in metres per root second.
    distance_noise: 2.1
    # Bias of the inertial speed at the start, in m/s, one sigma.
    distance_bias: 0.5
    # Growth of that bias, in m/s per hour, one sigma.
    distance_drift: 5.14
    # Range noise in metres, one sigma, where the message gives no variance.
    range_noise: 1.0
    # GPS error in metres, one sigma, where the message gives no covariance.
    gps_noise: 3.0
    # Relative error of the range and the focal length together, one sigma.
    range_scale_error: "auto"
    # Attitude error, one sigma, where imu gives no covariance or a placeholder.
    attitude_sigma_deg: "auto"
    # Seconds over which the heading error stays alike.
    attitude_correlation_time: "auto"
    # Constant error of the heading and the camera's mount, one sigma.
    heading_bias_deg: "auto"
    # Latitude and longitude of a first start, or of any at rest; both zero for unknown.
    initial_fix: [0.0, 0.0]
    # Its error in metres, one sigma; auto is 350 with a map or known ground.
    initial_fix_error: "auto"
    # A georeferenced picture of the ground, as a local file.
    map: ""
    # A georeferenced height model, as a local file.
    terrain: ""
    # Metres by which the whole map may be misplaced, one sigma.
    map_error: "auto"
    # Recognise ground that this flight has seen. It needs the pictures.
    remember_ground: true
    # A ground.db of earlier flights. It is only read.
    known_ground: ""
    # Messages a second on odom and /tf; 0 for none.
    odom_rate: 30.0
    # Seconds after the last measured frame at which odom stops.
    output_timeout: 3.0
    # Metres of position error, one sigma, past which the health is ERROR.
    uncertainty_limit: 1000.0
    # Poses kept in path. Thousands, while heard, delay odom.
    path_length: 600
    # Where the position is saved for a restart; empty for nowhere.
    state_file: ""
    # Seconds after which a saved position is too old to resume from.
    state_max_age: 60.0
    # A ground.db that this flight's ground is added to as it goes.
    save_ground: ""
    # Name of the east-north-up frame; map follows REP 105.
    world_frame: "odom"
    # Name of the forward-left-up frame.
    body_frame: "base_link"
    # Publish the transform between them, if tf2_msgs exists.
    publish_tf: true
    # Subscribe reliably: nothing is lost on the way, but best-effort publishers go unheard.
    reliable_inputs: false

/**/tracker:
  ros__parameters:
    # Landmarks to keep in view.
    max_landmarks: 200
    # Pixels along the longer side; larger images are shrunk for tracking.
    max_width: 1000
    # Seconds between clouds; 0 for one a picture. Auto is the localizer's period in a launch or a
    # replay, and 0 where the tracker is started alone.
    cloud_period: "auto"
    # A picture that is black where the camera's view is to be ignored.
    mask: ""
    # Subscribe reliably: nothing is lost on the way, but best-effort publishers go unheard.
    reliable_inputs: false

/**/autopilot:
  ros__parameters:
    # A serial device, or udpin:, udpout:, tcp: or tcpin: and HOST:PORT.
    connection: "udpin:127.0.0.1:14550"
    # Of a serial device, unless a comma and a rate follow it.
    baud: 921600
    # The vehicle to follow; 0 for the first that is heard.
    system_id: 0
    # Send the position to the autopilot, as a second GPS.
    send_position: false
    # Move the autopilot to our position while we refuse its GPS. It needs send_position.
    handover: false
    # The transmitter's channel that flies on our position while it is high; 0: none.
    trial_channel: 0
    # How PX4 is sent it.
    px4_message: "hil_gps"
    # A file with MAVLink's signing passphrase or key; empty for no signing.
    signing_key_file: ""
