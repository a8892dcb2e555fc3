"""Intervals, tests, power and diagnostics, written once for every model.

For a distance model they are conditional on its axes and rank, and for an additive model on its
smoothing parameters. Lasso-like penalties, constraints and the quantile and Huber losses have no
such theory: use `bootstrap`.
"""

from distglm.inference._choice import compare, cross_validate, mallows_cp
from distglm.inference._coefficients import contrast, dispersion_interval
from distglm.inference._resampling import Bootstrap, bootstrap, reweight
from distglm.inference._serial import durbin_watson
from distglm.inference._summary import Summary
from distglm.inference._tests import TestResult, anova, outlier_test, power, term_tests, wald_test

__all__ = [
    "Bootstrap",
    "Summary",
    "TestResult",
    "anova",
    "bootstrap",
    "compare",
    "contrast",
    "cross_validate",
    "dispersion_interval",
    "durbin_watson",
    "mallows_cp",
    "outlier_test",
    "power",
    "reweight",
    "term_tests",
    "wald_test",
]
