"""Plots of fitted models.

Each function takes a fitted model and returns a Matplotlib figure, without showing it. It draws on
``ax`` (or ``axes``, if it has several panels), or else on a new pyplot figure.
"""

from distglm.plots._classes import classes, confusion, probabilities
from distglm.plots._coordinates import principal_coordinates, spectrum
from distglm.plots._dependence import effects
from distglm.plots._importances import importances
from distglm.plots._influence import cooks_distance, residuals_vs_leverage
from distglm.plots._lift import calibration, double_lift, lift, lorenz
from distglm.plots._overview import diagnostics, overview
from distglm.plots._pls import pls_coefficients, pls_components, pls_loadings, pls_scores, pls_vip
from distglm.plots._residuals import (
    normal_qq,
    observed_vs_fitted,
    residuals_in_order,
    residuals_vs_fitted,
    residuals_vs_predictor,
    scale_location,
    squared_residuals,
)
from distglm.plots._searches import convergence, penalty_path, selection
from distglm.plots._spectra import curves
from distglm.plots._terms import terms

__all__ = [
    "calibration",
    "classes",
    "confusion",
    "convergence",
    "cooks_distance",
    "curves",
    "diagnostics",
    "double_lift",
    "effects",
    "importances",
    "lift",
    "lorenz",
    "normal_qq",
    "observed_vs_fitted",
    "overview",
    "penalty_path",
    "pls_coefficients",
    "pls_components",
    "pls_loadings",
    "pls_scores",
    "pls_vip",
    "principal_coordinates",
    "probabilities",
    "residuals_in_order",
    "residuals_vs_fitted",
    "residuals_vs_leverage",
    "residuals_vs_predictor",
    "scale_location",
    "selection",
    "spectrum",
    "squared_residuals",
    "terms",
]
