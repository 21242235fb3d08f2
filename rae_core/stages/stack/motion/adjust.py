"""Each scene's displacement, adjusted over the stack's graph at every cell of one lattice.

The ground that lay at X on the date of the root lies at X + d_j(X) in scene j, once that scene's polynomial is
applied. An edge from i to j measures d_j − d_i, at the place X + d_j. So the displacement follows the ground, and
adds up along a chain of dates however far that has moved. Lengths are the stack's working pixels.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import Window, moved, relative, tiles, window_origin, window_shape
from rae_core.geometry.interpolation import bilinear
from rae_core.geometry.windows import indices_of, intersection, union
from rae_core.stages.stack.graph import ScenePair
from rae_core.stages.stack.motion.constants import MOTION
from rae_core.stages.stack.motion.laplacian import Laplacian

_AT_A_TIME = 2**19  # cells times edges
NOT_SEEN = np.array([0, 0, 1e12, 1e9, 0])  # the layers of an edge or a scene where it has no cell


@dataclass(frozen=True)
class EdgeMotion:
    """An edge's measurement over a `window` of the lattice, at the places that the ground has in its second scene.

    `layers` (rows, cols, 5) hold the (col, row) motion since the first scene, the variance of the edge's field, that
    of its polynomial, and 1 where its pixels support the motion. `times` are those of the two scenes
    since the root's, in any unit.
    """

    pair: ScenePair
    window: Window
    layers: np.ndarray
    times: tuple[float, float]


@dataclass(frozen=True)
class SceneMotion:
    """A scene's result over a `window` of the lattice, at the places that the ground had on the root's date.

    `layers` (rows, cols, 5) hold the (col, row) displacement, its variance, the part of the variance that belongs to
    this date alone, and the support: 1 where measured edges lead to the root, ½ where they do not, and 0 without any.
    """

    window: Window
    layers: np.ndarray


def repeats_of(times: tuple[float, float]) -> float:
    """How many edges like one between these `times` it would take to reach the root, at time zero.

    Each smooths the motion in the same way, so along a chain their errors add up, and not their variances.
    """
    span = abs(times[1] - times[0])
    return max(max(map(abs, times)) / span, 1.0) if span else 1.0


def adjust_motion(
    edges: Sequence[EdgeMotion], windows: Mapping[int, Window], root: int, spacing: int
) -> dict[int, SceneMotion]:
    """For the scenes that have `windows` of the lattice, whose cells are `spacing` pixels wide."""
    found = {
        scene: SceneMotion(window, np.zeros((*window_shape(window), 5), np.float32))
        for scene, window in windows.items()
    }
    unknown = _unknown_motion(edges)
    everything = union(windows.values())
    side = max(int((_AT_A_TIME / len(edges)) ** 0.5), 32)
    for tile in (moved(each, *window_origin(everything)) for each in tiles(window_shape(everything), (side, side))):
        present = [edge for edge in edges if min(window_shape(intersection(tile, edge.window)))]
        cells = indices_of(tile).reshape(-1, 2)
        solved = _adjust_cells(present, cells, root, spacing) if present else {}
        for scene, motion in found.items():
            part = intersection(tile, motion.window)
            layers = solved.get(scene, NOT_SEEN)
            layers = np.broadcast_to(layers, (len(cells), 5)).reshape(*window_shape(tile), 5)
            if min(window_shape(part)):
                motion.layers[relative(part, motion.window)] = layers[relative(part, tile)]
    for scene, motion in found.items():  # where nothing ties it to the root, a scene is as unsure as anywhere else
        variance, is_tied = motion.layers[..., 2], motion.layers[..., 4] == 1
        variance[:] = np.where(is_tied, variance, np.minimum(variance, unknown)) * (scene != root)
    return found


def _unknown_motion(edges: Sequence[EdgeMotion]) -> float:
    """The variance of a place that was never seen: about that of the fastest or vaguest place that was."""
    seen = (edge.layers[edge.layers[..., 2] < NOT_SEEN[2] / 2] for edge in edges)
    squares = (np.sum(layers[:, :2] ** 2, axis=1) / 2 + layers[:, 2] for layers in seen)
    return max(float(np.quantile(each, 0.99)) for each in squares)


def _adjust_cells(edges: Sequence[EdgeMotion], cells: np.ndarray, root: int, spacing: int) -> dict[int, np.ndarray]:
    """Each scene's layers (n, 5) at cells (n, 2)."""
    pairs, spans = [edge.pair for edge in edges], np.abs(np.diff([edge.times for edge in edges]))
    repeats = np.array([repeats_of(edge.times) for edge in edges])[:, None]
    displacement: Mapping[int, np.ndarray] = defaultdict(lambda: np.zeros((2, len(cells))))
    for _ in range(MOTION.advections):
        layers = np.array([_read(edge, cells, displacement[edge.pair[1]].T / spacing) for edge in edges])
        motion, measured = layers[:, :2], layers[:, 4] > 0.5
        # Under a cloud an edge infers the motion from the ground around, and cannot know what the others see there.
        speed = np.sum(np.hypot(*motion.swapaxes(0, 1)) * measured, axis=0) / (np.sum(spans * measured, axis=0) + 1e-9)
        of_polynomials = repeats * layers[:, 3] + MOTION.least_sigma**2
        variance = of_polynomials + repeats * layers[:, 2] + ~measured * (speed * spans) ** 2
        network = Laplacian(pairs, 1 / variance, root)
        displacement = network.solve(motion)

    is_sound = measured
    for _ in range(MOTION.loop_tests):
        inflation = _inflation(pairs, motion, variance, displacement, network)
        if inflation.max() == 1:
            break
        variance, is_sound = variance * inflation, is_sound & (inflation == 1)
        network = Laplacian(pairs, 1 / variance, root)
        displacement = network.solve(motion)

    # The other paths share a long edge's bias, and have more of it, so they must not outweigh it by their number.
    # An edge that is unmeasured or has failed its test gets no such preference.
    against = np.where(is_sound, repeats / repeats.max(), 1.0) ** MOTION.long_preference
    displacement = Laplacian(pairs, 1 / (variance * against), root).solve(motion)
    total = _propagated(pairs, variance, root)
    # The scenes' own polynomials carry the variance of the edges', so a field takes only what it adds to that.
    rigid = _propagated(pairs, of_polynomials, root)
    of_fields = {scene: np.maximum(total[scene] - rigid[scene], 0) for scene in total}
    shared = np.min([each for scene, each in total.items() if scene != root], axis=0)
    best = _for_scenes(np.minimum, pairs, variance)
    own = {scene: best[scene] / 2 + np.maximum(total[scene] - shared, 0) for scene in total}
    support = _support(pairs, measured, root)
    return {
        scene: np.column_stack([displacement[scene].T, of_fields[scene], own[scene], support[scene]]) for scene in own
    }


def _read(edge: EdgeMotion, cells: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """(5, n): the edge's layers for the ground of cells (n, 2), which has moved by so many cells."""
    local = cells - window_origin(edge.window)
    layers = bilinear(edge.layers, local + moves).T.astype(float)
    outside = np.any((local < 0) | (local >= window_shape(edge.window)[::-1]), axis=1)
    layers[:, outside] = NOT_SEEN[:, None]
    return layers


def _inflation(
    pairs: Sequence[ScenePair],
    motion: np.ndarray,
    variance: np.ndarray,
    displacement: Mapping[int, np.ndarray],
    network: Laplacian,
) -> np.ndarray:
    """(edges, n): the factor on each variance that explains a failed test of loop closure, by Baarda's data snooping.

    Only the worst edge of each scene is blamed. Edges that lie in just the same loops test alike, and share the blame.
    """
    residuals = motion - [displacement[second] - displacement[first] for first, second in pairs]
    redundancy = variance - network.variances()[1]
    tests = np.sum(residuals**2, axis=1) / 2 / np.maximum(redundancy, 1e-3 * variance)
    worst = _for_scenes(np.maximum, pairs, tests)
    is_worst = tests >= 0.99 * np.array([np.maximum(worst[first], worst[second]) for first, second in pairs])
    return np.where(is_worst & (tests > MOTION.critical), tests, 1.0)


def _propagated(pairs: Sequence[ScenePair], variance: np.ndarray, root: int) -> dict[int, np.ndarray]:
    """Each scene's variance (n,) relative to the root, from the edges' (edges, n).

    Edges share the noise of their dates and the smoothing of their windows, so no loop shows those and no edge
    averages them. That part is as large as along the best single path from the root.
    """
    adjusted, path = Laplacian(pairs, 1 / variance, root).variances()[0], _least_sums(pairs, variance, root)
    return {scene: MOTION.pair_share * adjusted[scene] + (1 - MOTION.pair_share) * path[scene] for scene in path}


def _least_sums(pairs: Sequence[ScenePair], lengths: np.ndarray, root: int) -> dict[int, np.ndarray]:
    """Each scene's (n,) distance from the root, along edges of these `lengths` (edges, n), by Bellman and Ford."""
    found = {scene: np.full(lengths.shape[1], NOT_SEEN[2] * (scene != root)) for pair in pairs for scene in pair}
    edges = list(zip(pairs, lengths, strict=True))
    for (first, second), length in [*edges, *edges[::-1], *edges]:  # a path hardly ever turns back in time twice
        found[second] = np.minimum(found[second], found[first] + length)
        found[first] = np.minimum(found[first], found[second] + length)
    return found


def _support(pairs: Sequence[ScenePair], measured: np.ndarray, root: int) -> dict[int, np.ndarray]:
    """Each scene's (n,), as in `SceneMotion`."""
    gaps = _least_sums(pairs, ~measured * 1.0, root)
    has_any = _for_scenes(np.maximum, pairs, measured)
    return {scene: own * np.where(gaps[scene] == 0, 1.0, 0.5) for scene, own in has_any.items()}


def _for_scenes(combine: np.ufunc, pairs: Sequence[ScenePair], values: np.ndarray) -> dict[int, np.ndarray]:
    """For each scene, the values (edges, n) of its edges combined."""
    found: dict[int, np.ndarray] = {}
    for pair, value in zip(pairs, values, strict=True):
        for scene in pair:
            found[scene] = combine(found.get(scene, value), value)
    return found
