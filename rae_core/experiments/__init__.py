"""What the method is measured with: a simulator, and the baselines of the paper."""
