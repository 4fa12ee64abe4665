"""The `ptctr-vio` command: argument parsing and printing."""
