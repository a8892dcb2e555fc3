"""Ways to turn data into squared distances. A fitted metric remembers its training rows."""

from distglm.metrics._base import Metric
from distglm.metrics._compositions import Aitchison, Hellinger
from distglm.metrics._functional import Functional
from distglm.metrics._gower import Gower
from distglm.metrics._matrices import D2, Dist, Gram
from distglm.metrics._numeric import Euclidean, Manhattan, Pairwise
from distglm.metrics._paths import ShortestPath
from distglm.metrics._strings import StringDistance
from distglm.metrics._sum import WeightedSum

__all__ = [
    "D2",
    "Aitchison",
    "Dist",
    "Euclidean",
    "Functional",
    "Gower",
    "Gram",
    "Hellinger",
    "Manhattan",
    "Metric",
    "Pairwise",
    "ShortestPath",
    "StringDistance",
    "WeightedSum",
]
