"""The reported attitude in the filter: its model, its errors, and a heading that is unknown."""
