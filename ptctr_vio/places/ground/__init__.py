"""Remembered ground: keyframes with their places, recognising them, and `ground.db`."""
