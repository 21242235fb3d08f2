"""The questions that every proposal must pass. `judge.objection` asks them, and changes nothing."""
