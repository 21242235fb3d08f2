"""A block of pictures, which nothing places beforehand.

`links` finds by keypoints which of them overlap, and `choice` picks the edges among those. `layout` places the
pictures by their edges, and `projective` lets the adjustment find a homography for each.
"""
