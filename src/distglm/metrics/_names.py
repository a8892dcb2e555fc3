"""From the ``metric`` argument to a fresh metric."""

from collections.abc import Callable
from functools import partial

from sklearn.base import clone

from distglm._core.messages import choice
from distglm.metrics._base import Metric
from distglm.metrics._compositions import Aitchison, Hellinger
from distglm.metrics._gower import Gower
from distglm.metrics._lookup import Lookup
from distglm.metrics._matrices import PAIRS, Dist, Pairs, is_skbio
from distglm.metrics._numeric import Euclidean, Foreign, Manhattan, Pairwise
from distglm.metrics._precomputed import Precomputed
from distglm.metrics._scipy import SCIPY_NAMES, unaliased
from distglm.metrics._strings import STRING_DISTANCES, StringDistance

_LEFT_TO_SCIPY = [name for name in SCIPY_NAMES if name not in ("euclidean", "cityblock")]
METRICS: dict[str, Callable[[], Metric]] = {
    "euclidean": Euclidean,
    "manhattan": Manhattan,
    "gower": Gower,
    "hellinger": Hellinger,
    "aitchison": Aitchison,
    **{kind: partial(Precomputed, kind) for kind in PAIRS},
    "cityblock": Manhattan,
    **{name: partial(StringDistance, name) for name in STRING_DISTANCES if name != "hamming"},
    **{name: partial(Pairwise, name) for name in _LEFT_TO_SCIPY},
}


def as_metric(metric: object) -> Metric:
    """An unfitted metric; the user's own object is never fitted or changed."""
    if isinstance(metric, type):
        metric = metric()
    if isinstance(metric, Metric):
        fresh: Metric = clone(metric)
        return fresh
    if isinstance(metric, Pairs) or is_skbio(metric):
        return Lookup.of(metric if isinstance(metric, Pairs) else Dist(metric))
    if hasattr(metric, "shape"):
        raise ValueError("metric is a bare matrix. Say what it holds: dg.Dist, dg.D2 or dg.Gram.")
    if hasattr(metric, "fit") and hasattr(metric, "squared_distances"):
        return Foreign(metric)
    if callable(metric):
        return Pairwise(metric)
    return METRICS[choice("metric", unaliased(metric), METRICS)]()
