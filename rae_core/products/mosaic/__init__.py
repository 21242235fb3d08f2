"""One raster from the scenes of a stack: `seams` shares out the ground, `balance` levels the brightness, and `blend`
joins the scenes tile by tile.
"""
