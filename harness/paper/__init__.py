"""The paper's problems, written out in full."""
