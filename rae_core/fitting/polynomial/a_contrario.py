"""The a contrario test: the number of false alarms (NFA) of a model among random matches."""

import math

import numpy as np

from rae_core.fitting.polynomial.constants import FIT
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel


def log_false_alarms(matches: Matches, model: PolynomialModel) -> float:
    """ln NFA: how many models with this much support are expected among uniformly scattered candidates.

    That is the number of distinguishable models, times the chance that as many fragments have a
    candidate within a radius of one of them (Chernoff's bound), at the most telling radius. With s
    such fragments and m expected, ln P ≤ s − m − s·ln(s / m).
    """
    distance = np.linalg.norm(matches.reference - model.predict(matches.template, matches.height), axis=1)
    terms, best = len(model.parameters), math.inf
    for radius in FIT.support_radii:
        chance = np.minimum((radius / matches.zone) ** 2, 1)
        expected = float(np.minimum(np.bincount(matches.fragment, chance), 1).sum())
        support = len(np.unique(matches.fragment[distance < radius])) - terms
        if support > expected:
            tail = support - expected - support * math.log(support / expected)
            # The fitted terms are free: each picks a candidate, or a cell of the zone if those are fewer.
            choices = min(len(matches), 1 / float(chance.min()))
            best = min(best, tail + terms * math.log(choices) + math.log(len(FIT.support_radii)))
    return best
