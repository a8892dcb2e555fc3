"""Distances in NumPy's ``.npy`` format."""

import io

import numpy as np

from distglm.io._npy import map_npy, read_npy
from distglm.io.tables._bytes import damaged


def read_array(source: bytes | io.BufferedReader) -> np.ndarray:
    """Return the array in bytes from a pipe or gzip, or map that of a file without reading it."""
    try:
        values = read_npy(source) if isinstance(source, bytes) else map_npy(source)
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
