"""Remembered ground and maps."""
