"""Reading, writing and importing bags, without ROS."""
