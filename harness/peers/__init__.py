"""What another odometry system needs in order to be compared."""
