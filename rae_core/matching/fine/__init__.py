"""Matching cells of 2 pixels between alike images, across steps and far motion: `matcher.FineMatcher`."""
