"""A stack: which pairs to register, and one adjustment of every scene over those pairs."""
