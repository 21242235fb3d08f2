"""Stage 1: one band on its working grid, with known relief displacement removed."""
