"""Vector inputs that are measured, and are no mask: points with heights, and named outlines."""
