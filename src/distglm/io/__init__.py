"""Reading the files that people save; model files; the HTML report."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from distglm.io.model_file._file import load, save
from distglm.io.tables._distances import read_distances
from distglm.io.tables._table import read_table

if _TYPE_CHECKING:
    from distglm.io._report import report

__all__ = ["load", "read_distances", "read_table", "report", "save"]


def __getattr__(name: str) -> object:
    # The report alone needs Matplotlib, which takes a while to import.
    if name == "report":
        return _import_module("distglm.io._report").report
    raise AttributeError(f"module 'distglm.io' has no attribute {name!r}")
