"""Where a frame was, by remembered ground and by a map. It knows no filter."""
