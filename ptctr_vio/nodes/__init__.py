"""Thin rclpy shells: the only modules that import ROS."""

import os

LISTENING = "Listening"  # Each node logs this once it has subscribed.

# The matrices are tiny; a BLAS thread pool would only cost memory and wake-ups.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
