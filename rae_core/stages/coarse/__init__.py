"""Stage 3: the start of the rounds. `start.find_start` is the entry point, and `problem.Problem` its input.

The `searches` (`vote`, `wide`) make a `Proposal`, the `gate` judges it, and the `steps` turn it into an `Alignment`.
`refusal` says why none was accepted.
"""
