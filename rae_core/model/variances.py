"""The ledger of sigma: independent variances, each under the name of its cause."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rae_core.model.budget import TERMS, ErrorBudget


@dataclass(frozen=True, eq=False)
class Variances:
    """Variances per axis, in squared pixels. Sigma is the root of their `total`.

    `layers` is (terms,) for numbers, or (terms, ...) for maps. Each of the `names` is one of `budget.TERMS`.
    """

    names: tuple[str, ...] = ()
    layers: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))

    @classmethod
    def of(cls, **terms: ArrayLike) -> "Variances":
        """From numbers or maps, which broadcast against each other. A term that is zero everywhere is left out."""
        if unknown := terms.keys() - TERMS.keys():
            raise KeyError(f"add {sorted(unknown)} to rae_core.model.budget.TERMS")
        kept = {name: variance for name, variance in terms.items() if np.any(variance)}
        return cls(tuple(kept), np.array(np.broadcast_arrays(*kept.values()))) if kept else cls()

    @classmethod
    def of_budget(cls, budget: ErrorBudget) -> "Variances":
        """From a record that holds no finer terms."""
        return cls.of(**{name: sigma**2 for name, sigma in budget.terms().items()})

    def as_dict(self) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self.layers, strict=True))

    def add(self, name: str, variance: ArrayLike) -> "Variances":
        """With a number or a map added to what the term holds."""
        return self + Variances.of(**{name: variance})

    def __add__(self, other: "Variances") -> "Variances":
        terms = self.as_dict()
        for name, variance in other.as_dict().items():
            terms[name] = terms.get(name, 0) + variance
        return Variances.of(**terms)

    def without(self, *names: str) -> "Variances":
        return Variances.of(**{name: layer for name, layer in self.as_dict().items() if name not in names})

    def each(self, change: Callable[[np.ndarray], ArrayLike]) -> "Variances":
        """With every layer changed alike, as by resampling or by a mean."""
        return Variances.of(**{name: change(layer) for name, layer in self.as_dict().items()})

    def weighted(self, weights: Mapping[str, float | np.ndarray]) -> "Variances":
        """Each term times its weight, if it has one."""
        return Variances.of(**{name: layer * weights.get(name, 1.0) for name, layer in self.as_dict().items()})

    def scaled_to(self, total: ArrayLike) -> "Variances":
        """In the same proportions, with another `total`."""
        factor = total / (self.total + 1e-30)
        return self.each(lambda layer: layer * factor)

    @property
    def total(self) -> np.ndarray:
        return self.layers.sum(axis=0)

    @property
    def sigma(self) -> float:
        """The root of the mean total."""
        return math.sqrt(self.total.mean())

    def terms(self) -> dict[str, float]:
        """The root of each term's mean, in pixels, the largest first: `sigma_terms`."""
        sigmas = {name: math.sqrt(layer.mean()) for name, layer in self.as_dict().items()}
        return dict(sorted(sigmas.items(), key=lambda term: -term[1]))

    def groups(self) -> dict[str, float]:
        """The same of each group of terms: `sigma_budget`."""
        sigmas: dict[str, float] = {}
        for name, sigma in self.terms().items():
            group = TERMS[name].group
            sigmas[group] = math.hypot(sigmas.get(group, 0.0), sigma)
        return dict(sorted(sigmas.items(), key=lambda group: -group[1]))

    def budget(self) -> ErrorBudget:
        return ErrorBudget(**self.groups())
