"""From a run's estimates and its truth to figures, files and the report."""
