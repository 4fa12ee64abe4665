"""Position fixes from a picture of the ground and a height model. It knows no filter."""
