"""From paths and options to a `Job`, by reading headers alone."""
