"""The warnings that distglm gives, so that they can be filtered by kind."""

from sklearn.exceptions import ConvergenceWarning

__all__ = [
    "ApproximationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DistGLMWarning",
    "SelectionWarning",
    "SeparationWarning",
]


class DistGLMWarning(UserWarning):
    """Base of distglm's own warnings. ``ConvergenceWarning`` is scikit-learn's."""


class DataWarning(DistGLMWarning):
    """Rows were dropped, or something about the input was guessed or is unusual."""


class SelectionWarning(DistGLMWarning):
    """A rank, bandwidth or penalty is at the edge of its range, ambiguous or not attainable."""


class SeparationWarning(DistGLMWarning):
    """Some responses are fitted perfectly, so the linear predictor has no finite optimum."""


class ApproximationWarning(DistGLMWarning):
    """A result is an estimate where an exact value would be expected."""
