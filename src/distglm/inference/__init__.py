"""Intervals, tests, power and diagnostics, written once for every model.

Intervals are conditional on a distance model's axes and rank, and on an additive model's smoothing
parameters. Tests of distances, random effects and chosen ranks are not. Lasso-like penalties,
constraints and the quantile and Huber losses have no such theory: use `bootstrap`.
"""

from distglm.inference._choice import compare, mallows_cp
from distglm.inference._coefficients import contrast, dispersion_interval
from distglm.inference._cross_validation import CrossValidation, cross_validate
from distglm.inference._distance_test import distance_test
from distglm.inference._lift import gini, lift_table
from distglm.inference._nested import anova
from distglm.inference._ordination import Ordination, ordination
from distglm.inference._resampling import Bootstrap, bootstrap, reweight
from distglm.inference._scorer import DevianceScorer
from distglm.inference._serial import durbin_watson
from distglm.inference._species import species_associations
from distglm.inference._summary import Summary
from distglm.inference._tariff import relativities
from distglm.inference._terms import term_tests
from distglm.inference._tests import TestResult, outlier_test, power, wald_test

__all__ = [
    "Bootstrap",
    "CrossValidation",
    "DevianceScorer",
    "Ordination",
    "Summary",
    "TestResult",
    "anova",
    "bootstrap",
    "compare",
    "contrast",
    "cross_validate",
    "dispersion_interval",
    "distance_test",
    "durbin_watson",
    "gini",
    "lift_table",
    "mallows_cp",
    "ordination",
    "outlier_test",
    "power",
    "relativities",
    "reweight",
    "species_associations",
    "term_tests",
    "wald_test",
]
