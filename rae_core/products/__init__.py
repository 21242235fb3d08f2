"""A finished registration, and the files written from it."""
