"""The constants of a block of pictures. They enter the stack's digest."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged


class _Constants(NamedTuple):
    # links.py; pixels are those of the reduced images
    picture_side: Judged[int] = 1000  # pixels, at most, of a square picture in which keypoints are sought
    map_side: Judged[int] = 2560  # the same for a georeferenced scene, on which a picture may be small
    keypoints: Judged[tuple[int, int]] = (1500, 5000)  # in a megapixel or so of each
    probes: Judged[int] = 250  # keypoints of a picture that vote for its partners
    neighbours: Judged[int] = 8  # among the keypoints of all pictures, that each probe votes for
    dimensions: Judged[int] = 20  # principal components of the descriptors in the index
    partners: Judged[tuple[int, ...]] = (6, 2, 2)  # that a picture is matched with in each round
    tolerance: Judged[float] = 3.0  # pixels
    fewest_inliers: Judged[int] = 12
    perspective_chi2: Derived[float] = 18.4  # two more parameters gain as much by chance once in 10,000 times
    least_perspective: Judged[float] = 0.3  # pixels by which a homography must depart from an affine map

    # choice.py
    tilted_share: Judged[float] = 0.25  # of the links, that make a block projective if they show perspective
    bracing_overlap: Judged[float] = 0.08  # of the smaller picture, for an edge that only closes a loop
    same_grid: Judged[float] = 0.15  # of its side, by which a picture may lie off the others' pixel grid

    # layout.py
    relinearisations: Judged[int] = 4
    settled: Judged[float] = 0.5  # pixels: a smaller correction is as good as linear


BLOCK = _Constants()
