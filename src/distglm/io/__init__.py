"""Reading the files that people save."""

from distglm.io._table import read_table

__all__ = ["read_table"]
