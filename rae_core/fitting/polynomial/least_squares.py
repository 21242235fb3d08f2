"""Weighted polynomial regression (paper, equation 10)."""

import numpy as np

from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import ModelFit


def inverse_information(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(Σ weight·eᵀe)⁻¹. A direction that no match constrains gets a huge variance, not an error."""
    information = (design.T * weight) @ design
    return np.linalg.inv(information + np.eye(len(information)) * (1e-12 * np.trace(information) + 1e-12))


def least_squares(shape: PolynomialModel, matches: Matches, weight: np.ndarray) -> ModelFit:
    """Equation 10: c = I⁻¹·b, with I = Σ weight·eᵀe and b = Σ weight·eᵀy; and the covariance R_c = I⁻¹.

    The model has the terms of `shape`. `weight` (n,) is in px⁻², one for each match.
    """
    design = shape.design(matches.template, matches.height)
    covariance = inverse_information(design, weight)
    step = covariance @ (design.T * weight) @ (matches.reference - design @ shape.parameters)
    return ModelFit(shape.with_parameters(shape.parameters + step), covariance)


def shift_only(shape: PolynomialModel, matches: Matches, weight: np.ndarray) -> ModelFit:
    """The same with the linear part of the affine `shape` held fixed. Its terms get no variance."""
    design = shape.design(matches.template, matches.height)
    free = np.r_[0, 3 : design.shape[1]]  # the constant, and any relief
    parameters, covariance = shape.parameters.copy(), np.zeros((design.shape[1],) * 2)
    covariance[np.ix_(free, free)] = inverse_information(design[:, free], weight)
    parameters += covariance @ (design.T * weight) @ (matches.reference - design @ parameters)
    return ModelFit(shape.with_parameters(parameters), covariance)
