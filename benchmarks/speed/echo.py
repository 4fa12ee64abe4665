"""The latency's peer: a bare rclpy node that answers each cloud with a pose."""

from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("echo")
    answer = node.create_publisher(PoseWithCovarianceStamped, "echo/pose", 10)
    node.create_subscription(
        PointCloud2,
        "echo/landmarks",
        lambda cloud: answer.publish(PoseWithCovarianceStamped(header=cloud.header)),
        qos_profile_sensor_data,
    )
    with suppress(ExternalShutdownException):
        rclpy.spin(node)
