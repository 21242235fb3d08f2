"""The vote: tiles are correlated at every shift, and summed along each small rotation and scale.

`levels.vote_near` holds it on the pyramid. It measures the evidence for every proposal, whichever search made that.
"""
