"""Which pictures overlap, and roughly how, from their keypoints (Brown and Lowe, 2007).

One index of all keypoints names a few likely partners for each picture, so the time grows with their number and not
with its square. A link only proposes: its edge is registered and judged as any other.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import Shape
from rae_core.imaging.image import Image, decimate
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.stages.stack.block.constants import BLOCK
from rae_core.stages.stack.graph import ScenePair, graph_of

_BYTE = 400  # times a unit descriptor, whose values hardly pass 0.6
_TRIALS = 2000


@dataclass(frozen=True)
class SceneKeypoints:
    """`keypoints` (n, 2) and their `descriptors` (n, 128) as bytes, in a `frame` that was decimated by `factor`."""

    keypoints: np.ndarray
    descriptors: np.ndarray
    frame: WorkingGridMapping
    factor: int

    @property
    def shape(self) -> Shape:
        rows, cols = (side // self.factor for side in self.frame.grid.shape)
        return rows, cols

    def to_file(self, points: np.ndarray) -> np.ndarray:
        return self.frame.to_file(points * self.factor)


@dataclass(frozen=True)
class Link:
    """`ties` (n, 4) join file pixels of the second scene to those of the first, all over their overlap.

    That is a `share` of the smaller scene. The link `is_tilted` if no affine map fits its keypoints.
    """

    ties: np.ndarray
    share: float
    is_tilted: bool


def find_keypoints(pixels: Image, frame: WorkingGridMapping, is_picture: bool, is_radar: bool) -> SceneKeypoints:
    """In a working image."""
    from rae_core.matching.keypoints import detect

    factor = math.ceil(math.sqrt(math.prod(frame.grid.shape)) / (BLOCK.picture_side if is_picture else BLOCK.map_side))
    reduced = decimate(pixels, factor)
    found = detect(np.sqrt(np.abs(reduced)) if is_radar else reduced, BLOCK.keypoints[not is_picture])
    return SceneKeypoints(found.points, np.minimum(found.descriptors * _BYTE, 255).astype(np.uint8), frame, factor)


def find_links(
    pictures: Mapping[int, SceneKeypoints],
    maps: Mapping[int, SceneKeypoints],
    wanted: Iterable[ScenePair],
    fixed: Collection[int],
) -> dict[ScenePair, Link]:
    """Among the `pictures`, from each of them to the georeferenced `maps`, and for the `wanted` pairs.

    Two `fixed` scenes need none. Later rounds try only pictures that few links do not join yet, as on another strip.
    """
    scenes, tried = {**maps, **pictures}, dict[ScenePair, Link | None]()

    def attempt(pairs: Iterable[ScenePair]) -> None:
        for first, second in map(sorted, pairs):
            if (first, second) not in tried and second not in fixed and {first, second} <= scenes.keys():
                tried[first, second] = _link(scenes[first], scenes[second])

    attempt([*wanted, *((each, picture) for each in maps for picture in pictures)])
    likely = _likely_partners(pictures)
    for count in BLOCK.partners:
        graph = graph_of(pictures, [pair for pair, link in tried.items() if link]).subgraph(pictures)
        for picture in (each for each in pictures if each not in fixed):
            close = nx.single_source_shortest_path_length(graph, picture, 2) if count != BLOCK.partners[0] else ()
            pairs = [(min(picture, each), max(picture, each)) for each in likely[picture] if each not in close]
            attempt([pair for pair in pairs if pair not in tried or count == BLOCK.partners[0]][:count])
    return {pair: link for pair, link in sorted(tried.items()) if link}


def _likely_partners(pictures: Mapping[int, SceneKeypoints]) -> dict[int, list[int]]:
    """For each picture the others that hold the nearest neighbours of its descriptors, the likeliest first."""
    counts = [len(each.descriptors) for each in pictures.values()]
    if len(pictures) <= BLOCK.partners[0] + 1 or sum(counts) <= BLOCK.dimensions:
        return {picture: [each for each in pictures if each != picture] for picture in pictures}
    sample = np.vstack([each.descriptors[:: len(pictures) // 10 + 1] for each in pictures.values()])
    axes = np.linalg.eigh(np.cov(sample.T))[1][:, -BLOCK.dimensions :]
    reduced = {picture: each.descriptors @ axes for picture, each in pictures.items()}
    index, owners = KDTree(np.vstack(list(reduced.values()))), np.repeat(list(pictures), counts)
    likely = {}
    for picture, own in reduced.items():
        distances, nearest = index.query(own[:: len(own) // BLOCK.probes + 1], BLOCK.neighbours + 2, eps=2)
        # A true match stands out from the last neighbour. The first is the probe itself.
        strengths = (1 - distances[:, 1:-1] / (distances[:, -1:] + 1e-9)) ** 2
        votes = Counter[int]()
        for owner, strength in zip(owners[nearest[:, 1:-1]].ravel().tolist(), strengths.ravel().tolist(), strict=True):
            votes[owner] += strength
        likely[picture] = [each for each, _ in votes.most_common() if each != picture]
    return likely


def _link(first: SceneKeypoints, second: SceneKeypoints) -> Link | None:
    from rae_core.matching.keypoints import Keypoints, consensuses, match

    def unpacked(scene: SceneKeypoints) -> Keypoints:
        descriptors = scene.descriptors.astype(np.float32)
        return Keypoints(scene.keypoints, descriptors / (np.linalg.norm(descriptors, axis=1, keepdims=True) + 1e-9))

    pairs = match(unpacked(second), unpacked(first))
    found = next(consensuses(pairs, BLOCK.tolerance, BLOCK.fewest_inliers, _TRIALS), None)
    if found is None:
        return None
    ties = homography.overlap(found.homography, second.shape, first.shape)
    if not (affine.spans_plane(ties[:, :2]) and affine.spans_plane(ties[:, 2:])):
        return None
    share = max(_area(ties[:, :2]) / math.prod(second.shape), _area(ties[:, 2:]) / math.prod(first.shape))
    in_files = np.hstack([second.to_file(ties[:, :2]), first.to_file(ties[:, 2:])])
    return Link(in_files, min(share, 1.0), _is_tilted(found.homography, found.inliers))


def _area(points: np.ndarray) -> float:
    """Of the rectangle that points (n, 2) would fill evenly."""
    return 12 * math.sqrt(np.linalg.det(np.cov(points.T)))


def _is_tilted(found: np.ndarray, inliers: np.ndarray) -> bool:
    source, target = inliers[:, :2], inliers[:, 2:]
    mapped = homography.apply(found, source)
    variance = np.sum((mapped - target) ** 2) / (2 * len(source) - 8)
    gain = np.sum((affine.apply(affine.fit(source, mapped), source) - mapped) ** 2)
    return bool(
        gain > BLOCK.perspective_chi2 * variance and homography.departure(source, mapped) > BLOCK.least_perspective
    )
