"""A camera: its calibration, its lens, its projection, and its pictures in any encoding."""
