"""Real autopilots in their simulators, in closed loop."""
