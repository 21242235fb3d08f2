"""Dense matching, as lists of passes for one loop.

`schedule` has the lists of the survey, the check and the field, and `loop.run_passes` runs one on an alignment.
`survey.survey` also puts the model on the stable ground, and `check.check` works at any size.
`significance.held_out_score` tests an alignment along bent ground.
"""
