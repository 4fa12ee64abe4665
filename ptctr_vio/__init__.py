"""Visual-inertial localization of a UAV with the Ptctr continuation method."""

__version__ = "0.3.0"
