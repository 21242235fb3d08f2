"""The displacement of all of the ground from a model."""
