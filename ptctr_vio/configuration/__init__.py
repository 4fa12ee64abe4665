"""The settings, their checks, and the parameter files that hold them."""
