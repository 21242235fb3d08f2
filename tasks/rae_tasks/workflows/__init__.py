"""The tasks that users run: one pair, a batch, and the reproduction of the paper."""
