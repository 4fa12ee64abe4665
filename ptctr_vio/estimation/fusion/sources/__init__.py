"""One file for each source. `filter.SOURCES` lists them."""
