"""Measurements of accuracy, speed and robustness. `python -m benchmarks --help` lists them."""
