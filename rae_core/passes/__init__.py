"""Dense matching, as lists of passes for one loop.

`schedule` has the lists, and `loop.run_passes` runs one on an alignment. `survey.survey` runs the first list and
puts the model on the stable ground. `significance.held_out_score` tests an alignment along bent ground.
"""
