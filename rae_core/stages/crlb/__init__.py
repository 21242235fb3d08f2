"""Stage 5: the Cramér-Rao bound on the position of each candidate."""
