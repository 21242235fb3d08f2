"""Stage 2: the noise model of an image, and its blind estimate."""
