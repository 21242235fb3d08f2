"""Change through time, from a stack: its scenes' `fields`, the ground's `velocity`, and the rate of its `heights`."""
