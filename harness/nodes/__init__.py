"""The real nodes as processes, and what feeds them."""
