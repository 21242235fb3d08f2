"""Atomic writes, serialization, the HDF5 target and the stage cache."""
