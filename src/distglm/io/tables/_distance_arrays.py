"""Distances in NumPy's ``.npy`` format."""

import io
from collections.abc import Callable

import numpy as np

from distglm.io._npy import map_npy, read_npy
from distglm.io.tables._bytes import damaged


def load_array(data: bytes) -> np.ndarray:
    """Return the array in bytes that came through a pipe or from gzip."""
    return _checked(lambda: read_npy(data))


def map_array(file: io.BufferedReader) -> np.ndarray:
    """Return the array in a file on disk, without reading its values."""
    return _checked(lambda: map_npy(file))


def _checked(read: Callable[[], np.ndarray]) -> np.ndarray:
    try:
        values = read()
    except ValueError as error:
        raise damaged("npy", error) from error
    dtype, shape = values.dtype, values.shape
    if dtype.kind not in "biuf":
        raise ValueError(f"The npy file holds values of type {dtype}. Distances are real numbers.")
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(
            f"The npy file holds an array of shape {shape}. Save a matrix or a condensed vector."
        )
    return values
