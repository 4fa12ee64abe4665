"""Flights to judge by: recorded, rendered, or simulated by others."""
