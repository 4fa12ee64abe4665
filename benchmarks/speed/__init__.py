"""Time and memory, each beside a peer."""
