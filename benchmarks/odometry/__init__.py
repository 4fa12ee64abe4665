"""Beside other odometry systems."""
