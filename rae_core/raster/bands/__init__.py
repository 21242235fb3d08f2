"""What a band's values mean: their `units`, their codes (`quality`), their `dates` and their other `metadata`.

`meanings` holds what a product or an Item states, and `hints` what names and tags suggest. `quantities` and `alpha`
judge from the pixels.
"""
