"""Screening a whole stack: which scenes show the ground, and which are not worth many edges."""

import functools
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.graph import Inventory, Prospects, ScenePair, cheapest, graph_of
from rae_core.stages.stack.screen import Likeness, Thumbnail, brightness, compare, halved


class Screen:
    """Compares the thumbnails of a stack's scenes on demand, and each pair only once."""

    def __init__(self, inventory: Inventory, thumbnail: Callable[[int], Thumbnail]) -> None:
        self._inventory = inventory
        self._thumbnail = functools.lru_cache(maxsize=32)(thumbnail)
        self._seen: dict[ScenePair, Likeness] = {}
        self._clarity = np.zeros(len(inventory.days))

    def likeness(self, first: int, second: int) -> Likeness:
        pair = min(first, second), max(first, second)
        if pair not in self._seen:
            self._seen[pair] = compare(self._thumbnail(pair[1]), self._thumbnail(pair[0]))
        return self._seen[pair]

    def prospects(self, known: Collection[int], conclusive: np.ndarray, guessed: Collection[int] = ()) -> Prospects:
        """The `known` scenes have been registered before, and so show the ground.

        `conclusive` (n,) tells where a thumbnail shows about as much as an edge would see. Only such a scene is
        given up without any edge. The kinds of the `guessed` scenes rest on their pixels alone.
        """
        count = len(self._clarity)
        self._clarity[list(known)] = STACK.screen_sharp
        for _ in range(2):  # the first scenes had no clear partner to choose in the first pass
            for scene in range(count):
                if self._clarity[scene] < STACK.screen_sharp:
                    self._look(scene)

        prospects = replace(Prospects.unknown(count), clarity=self._clarity, promising=self._is_promising)
        compared = graph_of(range(count), self._seen)
        for scene in sorted(set(range(count)) - set(known)):
            witnesses = [each for each in compared[scene] if self._is_witness(each, scene)]
            if witnesses:
                is_veiled = self._inventory.kinds[scene] == "optical" and self._is_veiled(scene, witnesses)
                fewest = int(self._clarity[scene] >= STACK.screen_match or not conclusive[scene])
                most = STACK.doubtful_edges
            elif self._clarity[scene] < STACK.screen_sharp and (witnesses := self._of_other_kinds(scene, guessed)):
                # It may be cloud that was taken for terrain, or terrain that the screen cannot match to an image.
                is_veiled, fewest, most = self._is_veiled(scene, witnesses), 1, STACK.hopeful_edges
            else:
                continue
            prospects.cloudy[scene] = is_veiled
            if self._clarity[scene] >= STACK.screen_sharp or self._matches_coarsely(scene, witnesses[0]):
                prospects.budget[scene] = STACK.hopeful_edges
            else:
                prospects.hopeful[scene], prospects.budget[scene] = False, fewest if is_veiled else most
        return prospects

    def _look(self, scene: int) -> None:
        """Compare the scene with its likeliest partners, until one matches sharply."""
        inventory = self._inventory
        cost = inventory.unlikeness(scene) + np.minimum(*inventory.time_costs(scene))
        cost -= STACK.clarity_cost * np.log(np.clip(self._clarity, 1, STACK.screen_clear))
        cost += STACK.same_day_cost * (np.abs(inventory.days - inventory.days[scene]) < 0.5)  # they share clouds
        free = inventory.overlaps(scene) & (np.arange(len(cost)) != scene)
        for partner in cheapest(cost, free, STACK.screened_partners):
            ends = [scene, partner]
            self._clarity[ends] = np.maximum(self._clarity[ends], self.likeness(*ends).score)
            if self._clarity[scene] >= STACK.screen_sharp:
                break

    def _is_witness(self, partner: int, scene: int) -> bool:
        """Whether the scene would match this partner if it showed the ground."""
        inventory = self._inventory
        return bool(
            self._clarity[partner] >= STACK.screen_sharp
            and inventory.kinds[partner] == inventory.kinds[scene]
            and inventory.ground(scene).own[partner] >= STACK.witness_share
        )

    def _of_other_kinds(self, scene: int, guessed: Collection[int]) -> list[int]:
        """The clearest scene that shows this one's ground, if they may be of one kind after all."""
        clear = (self._clarity >= STACK.screen_sharp) & (self._inventory.ground(scene).own >= STACK.witness_share)
        if scene not in guessed:
            clear &= np.isin(np.arange(len(clear)), list(guessed))
        return cheapest(-self._clarity, clear, 1)

    def _matches_coarsely(self, scene: int, partner: int) -> bool:
        """Coarser thumbnails forgive the rotation and scale that georeferencing may be wrong by.

        A match that is only faint gets no better there.
        """
        pair = self._thumbnail(scene), self._thumbnail(partner)
        for _ in range(STACK.coarser_looks):
            pair = halved(pair[0]), halved(pair[1])
            if compare(*pair).score > max(STACK.screen_match, self._clarity[scene]):
                return True
        return False

    def _is_veiled(self, scene: int, witnesses: list[int]) -> bool:
        ground = np.median([brightness(self._thumbnail(each)) for each in witnesses])
        return bool(brightness(self._thumbnail(scene)) > STACK.veil_brightness * ground > 0)

    def _is_promising(self, pair: ScenePair) -> bool:
        """Two scenes that each match others may have no clear ground in common."""
        first, second = pair
        is_judged = self._is_witness(first, second) and self._clarity[second] >= STACK.screen_sharp
        return not is_judged or self.likeness(first, second).matches
