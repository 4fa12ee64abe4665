"""Visual-inertial localization of a UAV with the Ptctr continuation method."""
