"""Model files: a zip archive of one JSON document and NumPy arrays. Nothing in it is run."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from distglm import __version__
from distglm._expressions import require_allowed
from distglm._formulas import Evaluator, Factor, Formula
from distglm._graphs import read_graph
from distglm._memory import require_memory
from distglm._messages import listing
from distglm._tables import as_table, is_polars
from distglm.io._atomic import replacing
from distglm.io._classes import CLASSES, NAMES
from distglm.io._values import READERS, take_apart
from distglm.metrics._numeric import Foreign
from distglm.models import GAM
from distglm.terms import Term

FORMAT, VERSION = "distglm model", 1
#: ``_MIGRATIONS[v]`` rewrites the document of version ``v`` as that of version ``v + 1``.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
#: Attributes that are rebuilt on demand, and what a loaded object starts with instead.
_TRANSIENT: dict[str, Callable[[], Any]] = {
    "_cache": dict,
    "_last": lambda: None,
    "_kernel": lambda: None,
}


class _Refused(ValueError):
    """A sound file that cannot be loaded as asked."""


class _Writer:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.objects: list[Any] = []
        self.supplied: dict[str, Any] = {}
        # Holding each value keeps its id from being reused.
        self._seen: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind not in "mM":
            value = value.item()
        if (
            value is None
            or isinstance(value, bool | int | str)
            or (isinstance(value, float) and np.isfinite(value))
        ):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._compound(value)
        return self._seen[id(value)][1]

    def _compound(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(np.asarray(value))
            return {"type": "array", "parts": [len(self.arrays) - 1]}
        if isinstance(value, type) and value in NAMES:
            return self(value())
        if type(value) in NAMES:
            self.objects.append({"class": NAMES[type(value)], "state": self._state(value)})
            return {"type": "object", "parts": [len(self.objects) - 1]}
        if is_polars(value):
            return self(as_table(value))
        if hasattr(value, "is_directed"):
            return self(read_graph(value).as_table())
        if (parts := take_apart(value)) is not None:
            return {"type": parts[0], "parts": self(parts[1])}
        if not (callable(value) or hasattr(value, "squared_distances")):
            raise TypeError(f"A model file cannot hold a {type(value).__name__}. Use joblib.")
        return self._left_out(getattr(value, "__name__", type(value).__name__), value)

    def _left_out(self, name: str, value: Any) -> Any:
        while self.supplied.setdefault(name, value) is not value:
            name += "'"
        return {"type": "supplied", "parts": [name]}

    def _state(self, value: Any) -> dict[str, Any]:
        state = (
            {f.name: getattr(value, f.name) for f in fields(value)}
            if is_dataclass(value)
            else dict(vars(value))
        )
        for name in list(state):
            if isinstance(getattr(type(value), name, None), cached_property) or name.startswith(
                ("_metadata", "_sk")
            ):
                del state[name]
            elif name in _TRANSIENT or (name == "_fitted" and isinstance(value, Foreign)):
                state[name] = None
        if not isinstance(value, Evaluator):
            return {name: self(item) for name, item in state.items()}
        functions = [self._left_out(name, function) for name, function in value.functions.items()]
        return {
            "states": self(value.states),
            "functions": {"type": "dict", "parts": [list(value.functions), functions]},
        }


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, supplied: Mapping[str, Any]) -> None:
        self._archive, self._supplied = archive, supplied
        self._arrays: dict[int, np.ndarray] = {}
        self.objects: list[Any] = []

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        own: dict[str, Callable[..., Any]] = {
            "array": self._array,
            "object": self.objects.__getitem__,
            "supplied": self._supplied.__getitem__,
        }
        return (own.get(node["type"]) or READERS[node["type"]])(*self(node["parts"]))

    def _array(self, number: int) -> np.ndarray:
        if number not in self._arrays:
            # Reading the member whole is what checks its CRC.
            data = io.BytesIO(self._archive.read(f"arrays/{number}.npy"))
            self._arrays[number] = np.load(data, allow_pickle=False)
        return self._arrays[number]

    def add(self, entry: dict[str, Any]) -> None:
        """Objects come after those that they refer to."""
        kind = CLASSES[entry["class"]]
        made: Any = object.__new__(kind)
        for name, node in entry["state"].items():
            if name.startswith("__") or callable(getattr(kind, name, None)):
                raise ValueError(f"{entry['class']} has no attribute {name!r}")
            made.__dict__[name] = _TRANSIENT[name]() if name in _TRANSIENT else self(node)
        if isinstance(made, Evaluator):
            if any(
                self._supplied.get(name) is not function
                for name, function in made.functions.items()
            ):
                raise ValueError("a formula's function is not one that was supplied")
            made.restricted = True
        if isinstance(made, Foreign) and hasattr(made, "_training"):
            made._fit_own(made._training.points)
        self.objects.append(made)


def _check_formulas(objects: list[Any], functions: list[str]) -> None:
    """Every expression that a prediction or a new fit would evaluate."""
    factors = [item for item in objects if isinstance(item, Factor)]
    for item in objects:
        if isinstance(item, GAM) and item.formula is not None:
            factors += Formula.parse(item.formula, []).factors
        elif isinstance(item, Term):
            known = {
                name
                for model in objects
                if isinstance(model, GAM)
                for name in getattr(model, "feature_names_in_", ())
            }
            factors += [
                c if isinstance(c, Factor) else Factor.named(c, known) for c in item._columns()
            ]
    for factor in factors:
        if not factor.is_column:
            try:
                require_allowed(factor.tree()[0], factor.text, functions, resolved=False)
            except ValueError as error:
                raise _Refused(error) from None


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted model to one file, which every later version of distglm can read.

    The file appears whole or not at all. It holds the training rows, since predictions and
    diagnostics need them; and only the names of your own functions and metric objects.

    Parameters
    ----------
    model : fitted model or Classifier
    path : str or path-like

    Raises
    ------
    ValueError
        If a formula uses more of Python than `load` would accept.
    """
    if not NAMES.get(type(model), "").startswith("model."):
        raise TypeError(f"save takes a distglm model, not {type(model).__name__}. Try joblib.")
    check_is_fitted(model)
    write = _Writer()
    root = write(model)
    _check_formulas([value for value, _ in write._seen.values()], list(write.supplied))
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"distglm {__version__}",
        "needs": list(write.supplied),
        "objects": write.objects,
        "model": root,
    }
    with (
        replacing(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("model.json", json.dumps(document, allow_nan=False, separators=(",", ":")))
        for number, array in enumerate(write.arrays):
            with archive.open(
                f"arrays/{number}.npy", "w", force_zip64=array.nbytes > 2**30
            ) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str], functions: Mapping[str, Any] | None = None) -> Any:
    """Read a model that `save` wrote. No code in the file is run, then or when it predicts.

    Parameters
    ----------
    path : str or path-like
    functions : dict, optional
        By name, the functions and metric objects of your own that the model was fitted with.
        An error lists the names that are needed.

    Returns
    -------
    fitted model

    Raises
    ------
    ValueError
        If the file is damaged, is from a newer version, or needs ``functions``.
    """
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                return _read(archive, dict(functions or {}))
        except _Refused as error:
            raise ValueError(f"Cannot load {os.fspath(path)!r}. {error}") from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            RuntimeError,
        ) as error:
            raise ValueError(
                f"{os.fspath(path)!r} is damaged, or is not a distglm model file ({error})."
            ) from error


def _read(archive: zipfile.ZipFile, functions: dict[str, Any]) -> Any:
    require_memory(
        sum(member.file_size for member in archive.infolist()) / 4, "This model file", ""
    )
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("unknown compression")
    document = json.loads(archive.read("model.json"))
    if document["format"] != FORMAT:
        raise ValueError("another format")
    if document["version"] > VERSION:
        raise _Refused(
            f"It has format version {document['version']}, from {document.get('written_by')}, and "
            f"distglm {__version__} reads up to {VERSION}. Upgrade distglm."
        )
    for version in range(document["version"], VERSION):
        document = _MIGRATIONS[version](document)
    if lacking := [name for name in document["needs"] if name not in functions]:
        raise _Refused(
            f"The model uses your own {listing(lacking)}, which a file cannot hold. In Python, "
            f"pass load(path, functions={{{lacking[0]!r}: ...}})."
        )
    if unused := [name for name in functions if name not in document["needs"]]:
        raise _Refused(f"The model does not use {listing(unused)}; leave it out of functions.")
    read = _Reader(archive, functions)
    for entry in document["objects"]:
        read.add(entry)
    _check_formulas(read.objects, list(functions))
    model = read(document["model"])
    if not NAMES[type(model)].startswith("model."):
        raise ValueError("it holds no model")
    return model
