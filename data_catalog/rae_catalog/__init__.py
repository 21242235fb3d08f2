"""Sensors, test cases and the published results, as TOML, and their loader."""
