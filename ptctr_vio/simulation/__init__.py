"""Simulated flights. None of the geometry here is shared with the estimator that it tests."""
