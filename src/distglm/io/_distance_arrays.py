"""Distances in NumPy's ``.npy`` format."""

import io
import math
import os
import re

import numpy as np

from distglm.io._bytes import damaged
from distglm.io._npy import _MAX_HEADER, _entries, _split, plain_dtype, read_npy


def load_array(data: bytes) -> np.ndarray:
    """Return the array in bytes that came through a pipe or from gzip."""
    try:
        values = read_npy(data)
    except ValueError as error:
        raise damaged("npy", error) from error
    _check(values.dtype, values.shape)
    return values


def map_array(file: io.BufferedReader) -> np.ndarray:
    """Return the array in a file on disk, without reading its values."""
    try:
        header, start = _split(file.read(2 * _MAX_HEADER))
        entries = _entries(header)
        dtype = plain_dtype(entries["descr"])
    except ValueError as error:
        raise damaged("npy", error) from error
    shape = tuple(map(int, re.findall("[0-9]+", entries["shape"])))
    _check(dtype, shape)
    needed, present = math.prod(shape) * dtype.itemsize, os.fstat(file.fileno()).st_size - start
    if needed > present:
        raise damaged("npy", f"shape {shape} takes {needed:,} bytes, but {present:,} follow")
    by_columns = entries["fortran_order"] == "True"
    return np.memmap(file, dtype, "r", start, shape, "F" if by_columns else "C")


def _check(dtype: np.dtype, shape: tuple[int, ...]) -> None:
    if dtype.kind not in "biuf":
        raise ValueError(f"The npy file holds values of type {dtype}. Distances are real numbers.")
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(
            f"The npy file holds an array of shape {shape}. Save a matrix or a condensed vector."
        )
