"""Regression when the predictors are distances, and penalised additive models."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from distglm import exceptions, families, inference, io, metrics, penalties, plots, terms
    from distglm.io import load, report, save
    from distglm.metrics import D2, Dist, Gram
    from distglm.models import (
        DBGLM,
        DBLM,
        DBPLS,
        GAM,
        AdaptiveDBGLM,
        Classifier,
        LocalDBGLM,
        LocalDBLM,
        adaptive_dbglm,
        dbglm,
        dblm,
        dbplsr,
        ldbglm,
        ldblm,
    )

__version__ = "0.2.0"

__all__ = [
    "D2",
    "DBGLM",
    "DBLM",
    "DBPLS",
    "GAM",
    "AdaptiveDBGLM",
    "Classifier",
    "Dist",
    "Gram",
    "LocalDBGLM",
    "LocalDBLM",
    "adaptive_dbglm",
    "dbglm",
    "dblm",
    "dbplsr",
    "exceptions",
    "families",
    "inference",
    "io",
    "ldbglm",
    "ldblm",
    "load",
    "metrics",
    "penalties",
    "plots",
    "report",
    "save",
    "terms",
]

_SUBMODULES = {
    "exceptions",
    "families",
    "inference",
    "io",
    "metrics",
    "penalties",
    "plots",
    "terms",
}
_HOMES = dict.fromkeys(["D2", "Dist", "Gram"], "metrics") | dict.fromkeys(
    ["load", "report", "save"], "io"
)


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `distglm --help` does not wait for the numerical stack.
    if name in _SUBMODULES:
        return _import_module(f"distglm.{name}")
    if name in __all__:
        return getattr(_import_module(f"distglm.{_HOMES.get(name, 'models')}"), name)
    raise AttributeError(f"module 'distglm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
