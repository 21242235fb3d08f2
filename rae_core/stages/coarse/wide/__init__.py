"""The wide search: whole-image correlation of pooled orientations, over any rotation, scale and shift."""
