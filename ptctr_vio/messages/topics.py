"""The message type of every topic."""

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
VIDEO_FRAME = "foxglove_msgs/msg/CompressedVideo"
VIDEO_PACKET = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
FIX = "sensor_msgs/msg/NavSatFix"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
GPS_FRAME = "gps"  # The frame_id of an altitude that is only a receiver's.

LOCALIZER_INPUTS = {
    "camera_info": "sensor_msgs/msg/CameraInfo",
    "initialpose": POSE_WITH_COVARIANCE,
    "altitude": "geometry_msgs/msg/PointStamped",
    "pressure": "sensor_msgs/msg/FluidPressure",
    "imu_distance": "geometry_msgs/msg/Vector3Stamped",
    "velocity": "geometry_msgs/msg/TwistStamped",
    "odometry": ODOMETRY,
    "imu": "sensor_msgs/msg/Imu",
    "imu/data_raw": "sensor_msgs/msg/Imu",
    "gimbal": "geometry_msgs/msg/QuaternionStamped",
    "range": "sensor_msgs/msg/Range",
    "airspeed": "geometry_msgs/msg/Vector3Stamped",
    "gps": FIX,
    "landmarks": POINT_CLOUD,
}
TYPES = {
    **LOCALIZER_INPUTS,
    "image": IMAGE,
    "image/compressed": COMPRESSED_IMAGE,
    "camera_mount": "geometry_msgs/msg/TransformStamped",
    "ground_truth": POSE,
    "withheld_gps": FIX,
    "flown_with": "std_msgs/msg/String",
    "photo": "sensor_msgs/msg/TimeReference",
}
