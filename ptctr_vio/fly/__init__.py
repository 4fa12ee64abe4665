"""`ptctr-vio fly`: the tracker, the localizer and the link in one program, without ROS."""
