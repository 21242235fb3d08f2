"""Stage 4: putative correspondences between fragments."""
