"""Images to landmark tracks."""
