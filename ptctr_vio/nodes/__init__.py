"""Thin rclpy shells: the only modules that import ROS."""

import os

# The matrices are tiny; a BLAS thread pool would only cost memory and wake-ups.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
