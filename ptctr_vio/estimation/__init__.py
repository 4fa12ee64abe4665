"""Measurements in, estimates out. Nothing here knows of ROS, bags or ground truth."""
