"""Why no alignment was accepted, in words. `causes.explain` finds the likeliest cause."""
