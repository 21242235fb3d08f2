"""The last pass of the field: roofs, shear margins and narrow tongues, wherever the images are alike."""
