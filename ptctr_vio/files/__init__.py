"""Files that people write, and output that is either whole or absent."""
