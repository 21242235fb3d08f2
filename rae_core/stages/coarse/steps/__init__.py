"""From an accepted proposal to the start of the rounds. `start.STEPS` lists the steps in their order."""
