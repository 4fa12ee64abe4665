"""`ptctr-vio map`, the only part of the package that uses the network."""
