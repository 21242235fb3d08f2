"""One thin task per stage: load the inputs, call the core, save the result."""
