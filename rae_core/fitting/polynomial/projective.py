"""Weighted least squares for a homography, and how well it predicts blocks of matches that are held out."""

from dataclasses import replace

import numpy as np

from rae_core.fitting.polynomial.constants import FIT
from rae_core.fitting.polynomial.least_squares import inverse_information, least_squares
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import ModelFit

_LINEAR, _QUADRATIC = 3, 6  # terms of a polynomial


def fit_projective(shape: PolynomialModel, matches: Matches, weight: np.ndarray) -> ModelFit:
    """A homography with the relief of `shape`, by Gauss-Newton steps from its perspective. `weight` (n,) is in px⁻².

    The covariance of its parameters is given on the terms of order 2, as the mean of the two axes.
    """
    perspective = np.array(shape.perspective or (0.0, 0.0))
    for _ in range(FIT.projective_steps):
        model = least_squares(shape.with_order(1).with_perspective(perspective), matches, weight).model
        design, residuals = _linearised(model, matches)
        covariance = inverse_information(design, weight.repeat(2))
        step = covariance @ (design.T * weight.repeat(2)) @ residuals
        perspective = perspective + step[-2:]
        perspective /= max(np.abs(perspective).sum() / FIT.strongest_perspective, 1)
    per_axis = [each @ covariance @ each.T for each in _derivatives(model)]
    return ModelFit(replace(model.with_order(2), reported_order="projective"), np.mean(per_axis, axis=0))


def fit_in_perspective(
    shape: PolynomialModel, perspective: np.ndarray, matches: Matches, weight: np.ndarray
) -> ModelFit:
    """A polynomial of the order of `shape`, in coordinates that are divided by a known `perspective` (2,)."""
    fit = least_squares(shape.with_perspective(perspective), matches, weight)
    padded = replace(fit.model.with_order(max(shape.order, 2)), reported_order=shape.order)
    rows = np.eye(len(padded.parameters))[:, _linear_terms(padded) if shape.order == 1 else slice(None)]
    return ModelFit(padded, rows @ fit.covariance @ rows.T)


def held_out_errors(model: PolynomialModel, matches: Matches, weight: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """(blocks,): the weighted squared error in each block, of a model like this one that is fitted to the others."""
    if model.reported_order in (1, "projective"):
        design, residuals = _linearised(model.with_order(1), matches)
        design = design if model.reported_order == "projective" else design[:, :-2]
    else:
        design = np.kron(model.design(matches.template, matches.height), np.eye(2))
        residuals = (matches.reference - model.predict(matches.template, matches.height)).ravel()
    weight, blocks, errors = weight.repeat(2), blocks.repeat(2), []
    for block in np.unique(blocks):
        held = blocks == block
        others = np.where(held, 0, weight)
        step = inverse_information(design, others) @ (design.T * others) @ residuals
        errors.append(weight[held] @ (residuals[held] - design[held] @ step) ** 2)
    return np.array(errors)


def _linearised(model: PolynomialModel, matches: Matches) -> tuple[np.ndarray, np.ndarray]:
    """The design (2n, parameters) of a model of order 1 with its perspective last, and the residuals (2n,)."""
    terms = model.with_order(2).design(matches.template, matches.height)
    design = np.einsum("nt,atp->nap", terms, _derivatives(model))
    residuals = matches.reference - model.predict(matches.template, matches.height)
    return design.reshape(2 * len(matches), -1), residuals.ravel()


def _derivatives(model: PolynomialModel) -> np.ndarray:
    """(axis, term of order 2, parameter): how each parameter of a model of order 1 moves its prediction.

    A change (g, h) of the perspective moves it by −(g·u + h·v)·(a·u + b·v), where a and b are the axis's slopes.
    """
    padded = model.with_order(2)
    free = np.eye(len(padded.parameters))[:, _linear_terms(padded)]
    derivatives = np.zeros((2, len(free), 2 * free.shape[1] + 2))
    for axis, (a, b) in enumerate(model.parameters[1:_LINEAR].T):
        derivatives[axis, :, axis:-2:2] = free
        derivatives[axis, _LINEAR:_QUADRATIC, -2:] = [[-a, 0], [-b, -a], [0, -b]]
    return derivatives


def _linear_terms(quadratic: PolynomialModel) -> np.ndarray:
    """The indices of its constant, its slopes and any relief."""
    return np.r_[:_LINEAR, _QUADRATIC : len(quadratic.parameters)]
