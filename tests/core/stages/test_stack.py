"""The graph and the adjustment, on synthetic edges whose errors are known."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scenes import ground
from scipy import ndimage
from support import noise

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, lattice
from rae_core.raster.georeference.georeference import Georeference
from rae_core.stages.stack.adjust import connect, corrections, level
from rae_core.stages.stack.edges import Fit, Node, RegisteredPair, observe
from rae_core.stages.stack.frames import StackFrame
from rae_core.stages.stack.graph import DATUM, Inventory, Overlaps, Prospects, first_edges, further_edges
from rae_core.stages.stack.partners import Sketch, shortlist, worth_keeping
from rae_core.stages.stack.prospects import Screen
from rae_core.stages.stack.screen import Thumbnail, compare
from rae_core.stages.stack.ties import FixedCorrection, tie

SIDE, CRS = 100, "EPSG:32633"
POINTS = lattice((SIDE, SIDE), 5)


def placed(col):
    return Georeference("geotransform", CRS, (SIDE, SIDE), (10.0, 0.0, 5e5 + 10 * col, 0.0, -10.0, 5e6))


FRAME = StackFrame(Grid(CRS, placed(0).transform, (SIDE, SIDE)), placed(0), CRS)


class World:
    """Scenes `step` pixels apart. `truth[i]` takes the pixels of scene i to where they lie in the stack."""

    def __init__(self, count, step=0, seed=0, kinds=None):
        self.random = np.random.default_rng(seed)
        windows = [FRAME.window_for(placed(step * n)) for n in range(count)]
        kinds = kinds or ["optical"] * count
        self.nodes = [Node(window, FRAME.origin(window), kind) for window, kind in zip(windows, kinds, strict=True)]
        errors = self.random.normal(0, [0.003, 0.003, 3], (count, 2, 3))
        self.truth = [np.reshape(affine.translation(step * n, 0), (2, 3)) + errors[n] for n in range(count)]

    def edge(self, first, second, error=(0, 0), sigma=0.05, local=lambda pixels: 0.0, height=None, order=1):
        forward = affine.compose(affine.invert(self.truth[first]), self.truth[second])
        forward = affine.compose(affine.translation(*error), forward)
        fit = Fit(lambda pixels: self.nodes[second].terms(pixels, 1), np.diag([sigma**2, 1e-8, 1e-8]))
        constant = Fit(lambda pixels: np.ones((*pixels.shape[:-1], 1)), np.array([[0.01]]))
        pair = RegisteredPair(
            lambda pixels: affine.apply(forward, pixels),
            lambda pixels: affine.apply(affine.invert(forward), pixels),
            lambda pixels: np.full(pixels.shape[:-1], sigma**2) + local(pixels),
            fit,
            1.0,
            None if height is None else (np.array([[height]]), constant),
        )
        return observe((first, second), (self.nodes[first], self.nodes[second]), pair, order)

    def adjust(self, edges, reference=0):
        held = range(len(self.nodes)) if reference is None else [reference]
        self.closed = connect(self.nodes, edges, 1, held)
        self.found = corrections(self.nodes, edges, 1, self.closed, reference)
        return {pair: closure.verdict for pair, closure in self.closed.closures.items() if closure.verdict != "kept"}

    def position(self, scene):
        return self.found[scene].model.to_reference(POINTS) + self.nodes[scene].origin

    def error(self, scene):
        """Relative to scene 0."""
        return self.position(scene) - affine.apply(
            affine.compose(affine.invert(self.truth[0]), self.truth[scene]), POINTS
        )

    def sigma(self, scene, points=POINTS):
        return np.sqrt(self.found[scene].uncertainty.variance(self.nodes[scene].terms(points, 1), points))


def every_pair(count):
    return list(itertools.combinations(range(count), 2))


def test_exact_edges_give_the_truth_and_sigma_adds_up_along_a_strip():
    world = World(6, step=70)
    assert world.adjust([world.edge(n, n + 1) for n in range(5)]) == {}
    assert max(np.abs(world.error(n)).max() for n in range(6)) < 1e-6
    assert [world.sigma(n).mean() for n in range(6)] == pytest.approx(0.05 * np.sqrt(np.arange(6)), rel=0.02)


def test_order_0_gives_each_scene_a_shift_and_no_more():
    world = World(3)
    world.truth = [np.reshape(affine.translation(n, -2 * n), (2, 3)) for n in range(3)]
    edges = [world.edge(*pair, order=0) for pair in every_pair(3)]
    world.found = corrections(world.nodes, edges, 0, connect(world.nodes, edges, 0, [0]), 0)
    assert np.abs(world.error(2)).max() < 1e-6
    assert np.ptp(world.sigma(2)) < 1e-6 < world.sigma(2).min()


def test_without_a_reference_the_corrections_average_zero():
    world = World(5)
    world.adjust([world.edge(*pair) for pair in every_pair(5)], reference=None)
    assert np.mean([world.position(n) for n in range(5)], axis=0) == pytest.approx(POINTS, abs=1e-6)
    true_gap = affine.apply(world.truth[3], POINTS) - affine.apply(world.truth[1], POINTS)
    assert world.position(3) - world.position(1) == pytest.approx(true_gap, abs=0.03)


@pytest.mark.parametrize("own", [0.1, 0.5])
def test_the_circle_holds_the_truth_when_edges_share_their_scenes_errors(own):
    """Independent edges would give a sigma of 0.025, and a circle that holds a half to four fifths."""
    squares = []
    for seed in range(16):
        world = World(8, seed=seed)
        shared = world.random.normal(0, 0.05 * np.sqrt((1 - own) / 2), (8, 2))
        errors = {(a, b): shared[b] - shared[a] + world.random.normal(0, 0.05 * own**0.5, 2) for a, b in every_pair(8)}
        assert world.adjust([world.edge(*pair, error) for pair, error in errors.items()]) == {}
        squares += [np.sum(world.error(n)[12] ** 2) / world.sigma(n)[12] ** 2 for n in range(1, 8)]
    assert 0.8 < np.sqrt(np.mean(squares) / 2) < 1.2


def test_more_edges_between_two_kinds_do_not_average_their_bias_away():
    world = World(10, kinds=["optical"] * 5 + ["sar"] * 5)
    world.adjust([world.edge(a, b, sigma=0.3 if a < 5 <= b else 0.02) for a, b in every_pair(10)])
    assert world.sigma(3).mean() < 0.025
    assert 0.25 < world.sigma(8).mean() < 0.31


@pytest.mark.parametrize("size", [0.5, 40])
@pytest.mark.parametrize("wrong", [[(0, 3)], [(2, 4)], [(1, 2), (2, 5)]])
def test_wrong_edges_are_dropped_and_move_nothing(wrong, size):
    world = World(6)
    right = [world.edge(*pair, world.random.normal(0, 0.03, 2)) for pair in every_pair(6) if pair not in wrong]
    world.adjust(right)
    clean = [world.position(n) for n in range(6)]
    assert world.adjust(right + [world.edge(*pair, (size, 0)) for pair in wrong]) == dict.fromkeys(wrong, "dropped")
    assert np.array([world.position(n) for n in range(6)]) == pytest.approx(np.array(clean), abs=1e-8)
    assert world.closed.closures[wrong[0]].misclosure == pytest.approx(size, abs=0.1, rel=0.02)


def test_of_two_edges_that_contradict_each_other_neither_is_believed():
    world = World(5)
    edges = [world.edge(*pair) for pair in every_pair(4)] + [world.edge(1, 4), world.edge(2, 4, (9, 0), sigma=0.01)]
    assert world.adjust(edges) == {(1, 4): "contradicted", (2, 4): "contradicted"}
    assert set(world.found) == {0, 1, 2, 3}
    assert world.adjust([*edges, world.edge(3, 4)]) == {(2, 4): "dropped"}
    assert np.abs(world.error(4)).max() < 1e-6


def test_a_small_misclosure_that_no_edge_can_be_blamed_for_goes_into_sigma():
    world = World(3)
    verdicts = world.adjust([world.edge(0, 1), world.edge(1, 2), world.edge(0, 2, (0.8, 0))])
    assert verdicts == dict.fromkeys(every_pair(3), "doubtful")
    assert np.all(np.linalg.norm(world.error(2), axis=1) < 2.45 * world.sigma(2))


def test_a_vague_edge_in_a_doubtful_loop_does_not_outvote_precise_ones():
    world = World(3)
    edges = [world.edge(0, 1, sigma=0.02), world.edge(0, 2, sigma=0.02), world.edge(1, 2, (0.9, 0), sigma=0.12)]
    assert set(world.adjust(edges).values()) == {"doubtful"}
    assert np.abs(world.error(2)).max() < 0.05


def test_the_largest_part_is_adjusted_unless_the_reference_is_in_another():
    world = World(6)
    edges = [world.edge(0, 1), world.edge(2, 3), world.edge(3, 4)]
    assert world.adjust(edges, reference=None) == {(0, 1): "unconnected"}
    assert set(world.found) == {2, 3, 4}
    world.adjust(edges)
    assert set(world.found) == {0, 1}


def test_ground_that_is_displaced_keeps_its_sigma_in_scenes_that_agree_with_each_other():
    def slide(pixels):
        return 25.0 * (pixels[..., 0] < 30)

    world = World(5)
    world.adjust([world.edge(a, b, local=slide if a < 2 <= b else lambda pixels: 0) for a, b in every_pair(5)])
    left, right = np.array([[10.0, 50]]), np.array([[80.0, 50]])
    assert world.sigma(4, left) == pytest.approx(5, rel=0.01)
    assert world.sigma(4, right) < 0.06


def test_heights_are_adjusted_like_positions():
    world, heights = World(5), [0, 17, -4, 300, 2.5]
    edges = [world.edge(a, b, height=heights[b] - heights[a] + 30 * ((a, b) == (1, 2))) for a, b in every_pair(5)]
    planes, closed = level(world.nodes, edges, 0, [0])
    assert [planes[n][0](POINTS).mean() for n in range(5)] == pytest.approx(heights, abs=1e-6)
    assert closed.closures[1, 2].verdict == "dropped"
    planes = level(world.nodes, edges, 0, range(5))[0]
    assert planes[3][0](POINTS).mean() == pytest.approx(300 - np.mean(heights))


def test_a_long_series_is_adjusted_as_a_dense_solution_would():
    world, count = World(150), 150
    pairs = first_edges(inventory(count), clear(count), range(count), None)
    wrong = [pairs[100], pairs[200]]
    extra = [(first - 3, second) for first, second in wrong]  # so that the loops can tell which edge is wrong
    edges = [world.edge(*pair, world.random.normal(0, 0.03, 2) + 5 * (pair in wrong)) for pair in pairs + extra]
    assert world.adjust(edges, reference=None) == dict.fromkeys(wrong, "dropped")

    network = world.closed.network
    design = np.zeros((len(network.observations), 3, count, 3))
    for rows, each in zip(design, network.observations, strict=True):
        rows[:, each.pair[0]], rows[:, each.pair[1]] = -each.design[0], each.design[1]
    design = design.reshape(len(design), 3, -1)
    normal = np.einsum("eia,eij,ejb->ab", design, network.weights, design, optimize=True)
    border = np.hstack(list(network.datum.moments))
    inverse = np.linalg.inv(np.block([[normal, border.T], [border, np.zeros((3, 3))]]))[:-3, :-3]
    dense = design @ inverse @ design.transpose(0, 2, 1)
    assert network.spreads(network.observations) == pytest.approx(dense, rel=1e-5, abs=1e-10)


def add_by_night(world, held, partners, new, errors):
    """The correction of a new scene from its edges to fixed `partners`, and the verdicts that are not `kept`."""
    ties = [
        tie(each, world.nodes[each], FixedCorrection(held[each], world.nodes[each].origin), 1, 0) for each in partners
    ]
    edges = ties + [world.edge(each, new, errors(each, new)) for each in partners]
    nodes = [*world.nodes, world.nodes[0]]
    closed = connect(nodes, edges, 1, [DATUM])
    doubts = {pair: closure.verdict for pair, closure in closed.closures.items() if closure.verdict != "kept"}
    return corrections(nodes, edges, 1, closed, DATUM).get(new), doubts


def test_errors_do_not_pile_up_from_night_to_night_and_sigma_holds_them():
    ratios = []
    for seed in range(4):
        world = World(20, seed=seed)
        own = world.random.normal(0, 0.025, (20, 2))

        def errors(first, second, world=world, own=own):
            return own[second] - own[first] + world.random.normal(0, 0.035, 2)

        world.adjust([world.edge(*pair, errors(*pair)) for pair in every_pair(3)])
        for new in range(3, 20):
            world.found[new], doubts = add_by_night(world, world.found, [1, new - 1], new, errors)
            ratios.append(world.error(new)[12] / world.sigma(new)[12])
            assert not doubts
        assert world.sigma(19).mean() < 0.06
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.15


def test_a_wrong_edge_to_a_fixed_scene_is_found():
    world = World(4)
    world.adjust([world.edge(*pair) for pair in every_pair(3)])
    world.found[3], doubts = add_by_night(world, world.found, [0, 1, 2], 3, lambda first, _: (4 * (first == 1), 0))
    assert (1, 3) in doubts
    assert np.abs(world.error(3)).max() < 1e-4


def inventory(count):
    shared = np.ones((count, count))
    days, kinds = 20.0 * np.arange(count), np.full(count, "optical")
    return Inventory(days, kinds, np.ones(count), lambda scene: Overlaps(shared[scene], shared[:, scene], days >= 0))


def clear(count):
    return replace(Prospects.unknown(count), clarity=np.full(count, 60.0))


@pytest.mark.parametrize(("prospects", "edge_count"), [(Prospects.unknown, 3 * 200 - 6), (clear, 2 * 200)])
def test_the_graph_is_sparse_and_shallow_and_a_new_scene_changes_no_other_edge(prospects, edge_count):
    edges = first_edges(inventory(200), prospects(200), range(200), None)
    assert len(edges) == edge_count
    assert nx.diameter(nx.Graph(edges)) < 14
    assert not list(nx.bridges(nx.Graph(edges)))
    assert first_edges(inventory(201), prospects(201), range(201), None)[: len(edges)] == edges
    assert {149, 75} <= {first for first, second in edges if second == 150} <= {149, 75, 77}  # 73 steps are 4 years


def test_a_scene_prefers_partners_that_share_its_ground_and_reaches_for_another_kind():
    shared = np.where(np.arange(8) == 6, 0.1, 1)
    kinds = np.array(["optical"] * 3 + ["sar"] + ["optical"] * 4)
    given = replace(inventory(8), kinds=kinds, ground=lambda scene: Overlaps(shared, shared, shared > 0))
    assert 6 not in (partners := {first for first, _ in first_edges(given, Prospects.unknown(8), [7], 0)})
    assert {0, 3, 5} < partners


@pytest.mark.parametrize(("budget", "edge_count"), [(np.inf, 12), (2, 2), (0, 0)])
def test_only_loose_scenes_get_more_edges_and_only_so_often(budget, edge_count):
    given, prospects = inventory(30), Prospects.unknown(30)
    prospects.budget[29] = budget
    kept = first_edges(given, prospects, range(29), None)
    tried = list(kept)
    for wave in itertools.count():
        if not (more := further_edges(given, prospects, tried, kept, range(29), (), wave)):
            break
        assert all(second == 29 for _, second in more)
        assert not set(more) & set(tried)
        tried += more
    assert len(tried) - len(kept) == edge_count
    assert further_edges(given, prospects, kept, kept, range(29), range(30), 0) == []


def test_a_scene_whose_edges_are_vague_tries_another():
    given, prospects = inventory(30), Prospects.unknown(30)
    kept = first_edges(given, prospects, range(30), None)
    vague = [pair for pair in kept if 29 in pair]
    assert further_edges(given, prospects, kept, kept, range(30), (), 0) == []
    ((partner, scene),) = further_edges(given, prospects, kept, kept, range(30), (), 0, vague=vague)
    assert (scene, (partner, scene) in kept) == (29, False)


def test_the_screen_gives_up_on_cloud_but_not_on_a_scene_that_is_far_off_or_turned():
    land = ground(side=400)
    cloud = 3 * land.mean() + 2e4 * ndimage.gaussian_filter(noise(1, 200, 200), 6) + 5 * noise(2, 200, 200)
    turned = 2 * ndimage.rotate(land, 2, reshape=False)
    images = [land[:200, :200], cloud, land[:200, 2:202], 2 * land[90:290, 120:320], turned[:200, :200]]
    images.append(ground(seed=1, side=200))
    screen = Screen(inventory(6), lambda scene: Thumbnail(images[scene], affine.IDENTITY))
    prospects = screen.prospects((), np.ones(6, bool))
    assert prospects.budget.tolist() == [5, 0, 5, 5, 5, 2]
    assert prospects.hopeful.tolist() == [True, False, True, True, True, False]
    assert (prospects.cloudy[1], prospects.cloudy[5]) == (True, False)
    assert (screen.likeness(0, 3).distance, screen.likeness(0, 3).is_sharp) == (150, True)


@pytest.mark.parametrize(("guessed", "budget"), [((), np.inf), ({2}, 1), ({0, 1}, 1)])
def test_cloud_that_was_taken_for_another_kind_gets_one_edge(guessed, budget):
    land = ground(side=200)
    cloud = 3 * land.mean() + 2e4 * ndimage.gaussian_filter(noise(1, 200, 200), 6)
    images = [land, land + 5 * noise(2, 200, 200), cloud]
    given = replace(inventory(3), kinds=np.array(["optical", "optical", "dem"]))
    screen = Screen(given, lambda scene: Thumbnail(images[scene], affine.IDENTITY))
    prospects = screen.prospects((), np.ones(3, bool), guessed)
    assert (prospects.budget[2], prospects.cloudy[2]) == (budget, bool(guessed))


def test_the_screen_is_not_sharp_where_the_ground_repeats():
    fields = np.tile(ground(side=40), (5, 5))
    likeness = compare(*(Thumbnail(fields + 20 * noise(seed, 200, 200), affine.IDENTITY) for seed in range(2)))
    assert (likeness.matches, likeness.is_sharp) == (True, False)


def test_the_scenes_kept_at_hand_grow_with_the_ground_and_not_with_time():
    sigmas = np.random.default_rng(0).uniform(0.02, 0.2, 2000)
    series = [Sketch(f"s{n}", "optical", (0, 0, 100, 100), 5.0 * n, sigma) for n, sigma in enumerate(sigmas)]
    beside = Sketch("beside", "optical", (70, 0, 170, 100), 0.0, 0.5)
    kept = worth_keeping([beside, *series])
    assert len(kept) <= 21
    assert {"beside", "s1999", f"s{sigmas.argmin()}"} <= kept
    at_hand = [scene for scene in (beside, *series) if scene.name in kept]
    assert shortlist(Sketch("new", "optical", (150, 0, 250, 100), 1e4), 10, at_hand) == {"beside"}
    assert {"s1999", f"s{sigmas.argmin()}"} <= shortlist(Sketch("new", "optical", (0, 0, 100, 100), 1e4), 10, at_hand)
