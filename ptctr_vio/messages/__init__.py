"""ROS messages to measurements and back, for rclpy's classes and rosbags' alike."""
