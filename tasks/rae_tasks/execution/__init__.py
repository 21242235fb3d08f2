"""Running tasks: the base task, the runner and the worker pool."""
