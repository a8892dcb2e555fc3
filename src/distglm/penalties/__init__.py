"""Penalties on the coefficients of a term of an additive model. A list of them adds them."""

from distglm.penalties._base import Penalty
from distglm.penalties._norms import GroupLasso, Huber, Lasso, Ridge
from distglm.penalties._structured import FusedLasso, NetworkLasso, NetworkRidge

__all__ = [
    "FusedLasso",
    "GroupLasso",
    "Huber",
    "Lasso",
    "NetworkLasso",
    "NetworkRidge",
    "Penalty",
    "Ridge",
]
