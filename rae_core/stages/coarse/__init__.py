"""Stage 3: the start of the rounds."""
