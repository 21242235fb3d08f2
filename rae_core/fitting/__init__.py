"""Models fitted to what the matchers measure: `polynomial` to matches of fragments, and `field` to cells."""
