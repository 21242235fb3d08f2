"""Points, grids and maps of the plane. A point is (col, row) and a shape is (rows, cols)."""
