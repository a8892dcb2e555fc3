"""From a fitted model to the objects and arrays of its file."""

from typing import Any

import numpy as np
import pandas as pd

from distglm._data.graphs import read_graph
from distglm._data.tables import as_series, as_table, is_dask, is_polars
from distglm._formula import Evaluator
from distglm._inputs.design import Design
from distglm.io.model_file import _pandas_values, _values
from distglm.io.model_file._objects import state_of
from distglm.io.model_file._schema import TAGS
from distglm.io.model_file._values import is_json, simplified
from distglm.metrics import Metric, ShortestPath

# pandas' times are subclasses of Python's, so they come first.
_WRITERS = _pandas_values.WRITERS + _values.WRITERS


class Encoder:
    """Turns values into JSON, and collects the objects and arrays that it refers to."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.objects: list[Any] = []
        self.supplied: dict[str, Any] = {}
        # Holding each value keeps its id from being reused.
        self._seen: dict[int, tuple[Any, Any]] = {}
        self._is_printed = False

    @property
    def written(self) -> list[Any]:
        """The objects, arrays and containers that have been met."""
        return [value for value, _ in self._seen.values()]

    def __call__(self, value: Any) -> Any:
        if self._is_printed:
            _require_same_text(value)
        value = simplified(value)
        if is_json(value):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._compound(value)
        return self._seen[id(value)][1]

    def _compound(self, value: Any) -> Any:
        if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            raise _unstorable(value, "Fill its masked cells.")
        if isinstance(value, np.ndarray) and value.dtype.names:
            return self(pd.DataFrame(value))
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmMSU":
            self.arrays.append(np.asarray(value))
            return {"type": "array", "parts": [len(self.arrays) - 1]}
        if isinstance(value, type) and value in TAGS:
            return self(value())
        if type(value) in TAGS:
            state = self._state(value)
            self.objects.append({"class": TAGS[type(value)], "state": state})
            return {"type": "object", "parts": [len(self.objects) - 1]}
        for kind, split in _WRITERS:
            if isinstance(value, kind) and (parts := split(value)) is not None:
                return {"type": parts[0], "parts": self(parts[1])}
        return self._foreign(value)

    def _foreign(self, value: Any) -> Any:
        """Another library's table or graph, or the user's own code."""
        if is_polars(value):
            return self(as_table(value) if hasattr(value, "columns") else as_series(value))
        if hasattr(value, "is_directed"):
            return self(read_graph(value).as_table())
        if hasattr(value, "to_pandas") and not is_dask(value):
            return self(value.to_pandas())
        if hasattr(value, "get_n_splits"):
            # No prediction needs a splitter, and a refit refuses this text.
            return repr(value)
        if isinstance(value, Metric) and value.__sklearn_is_fitted__():
            raise _unstorable(value, "Use joblib, or a metric that does not inherit from Metric.")
        if any(base in TAGS for base in type(value).__mro__) and not callable(value):
            if not hasattr(value, "squared_distances"):
                raise _unstorable(value, "A subclass of your own can be saved only with joblib.")
        if not (callable(value) or hasattr(value, "squared_distances")):
            raise _unstorable(value, "Use text or numbers in its place, or save with joblib.")
        return self._left_out(getattr(value, "__name__", type(value).__name__), value)

    def _left_out(self, name: str, value: Any) -> Any:
        while self.supplied.setdefault(name, value) is not value:
            name += "'"
        return {"type": "supplied", "parts": [name]}

    def _state(self, value: Any) -> dict[str, Any]:
        state, functions = state_of(value), {}
        if isinstance(value, ShortestPath) and hasattr(value.graph, "is_directed"):
            edges = read_graph(value.graph, value.weight).as_table()
            state["graph"] = edges.rename(columns={"weight": value.weight or "weight"})
        if isinstance(value, Evaluator):
            lent = [self._left_out(name, own) for name, own in state.pop("functions").items()]
            functions["functions"] = {"type": "dict", "parts": [list(value.functions), lent]}
        return {name: self._attribute(value, name, v) for name, v in state.items()} | functions

    def _attribute(self, owner: Any, name: str, value: Any) -> Any:
        # An interaction's cells are matched by how their levels print.
        self._is_printed = isinstance(owner, Design) and name == "levels"
        try:
            return self(value)
        finally:
            self._is_printed = False


def _require_same_text(value: Any) -> None:
    """An enumeration's member or a named tuple is stored as the plain value that it equals."""
    plain = tuple(value) if isinstance(value, tuple) else simplified(value)
    if type(plain) is not type(value) and str(plain) != str(value):
        raise _unstorable(value, "Use plain text in interactions.")


def _unstorable(value: Any, remedy: str) -> TypeError:
    return TypeError(f"A model file cannot hold a {type(value).__name__}. {remedy}")
