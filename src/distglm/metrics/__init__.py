"""Ways to turn data into squared distances. A fitted metric remembers its training rows."""

from distglm.metrics._base import Metric
from distglm.metrics._gower import Gower
from distglm.metrics._matrices import D2, Dist, Gram
from distglm.metrics._numeric import Euclidean, Manhattan, Pairwise

__all__ = ["D2", "Dist", "Euclidean", "Gower", "Gram", "Manhattan", "Metric", "Pairwise"]
