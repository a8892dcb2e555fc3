"""Distances in NumPy's ``.npy`` format."""

import io

import numpy as np

from distglm.io._bytes import damaged
from distglm.io._npy import map_npy, read_npy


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
        values = map_npy(file)
    except ValueError as error:
        raise damaged("npy", error) from error
    _check(values.dtype, values.shape)
    return values


def _check(dtype: np.dtype, shape: tuple[int, ...]) -> None:
    if dtype.kind not in "biuf":
        raise ValueError(f"The npy file holds values of type {dtype}. Distances are real numbers.")
    if len(shape) not in (1, 2) or 0 in shape:
        raise ValueError(
            f"The npy file holds an array of shape {shape}. Save a matrix or a condensed vector."
        )
