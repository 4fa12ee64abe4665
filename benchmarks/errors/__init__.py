"""How far off it is, and whether it knows."""
