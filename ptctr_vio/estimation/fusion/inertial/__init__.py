"""Raw gyro and accelerometer samples in the filter: their integration, and the first scale."""
