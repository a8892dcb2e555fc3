"""From the objects and arrays of a model file to a fitted model, checking each as it is made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distglm._formula import Evaluator
from distglm.io.model_file import _pandas_values, _values
from distglm.io.model_file._archive import ITEM_BYTES, Allowance
from distglm.io.model_file._conformity import conforms, require, shown

_READERS = _values.READERS | _pandas_values.READERS
#: Models are about 15 deep. Printing one takes some ten of Python's 1,000 frames for each level.
_DEEPEST = 64
_TOO_DEEP = "its values are nested too deeply"


@dataclass(slots=True)
class _Value:
    """A value, with its size and its depth if every reference in it were written out."""

    value: Any
    weight: int = ITEM_BYTES
    depth: int = 0


class Decoder:
    """Turns JSON into values."""

    def __init__(
        self, array: Callable[[int], np.ndarray], supplied: Mapping[str, Any], allowance: Allowance
    ) -> None:
        self._array = array
        self._supplied = supplied
        self._allowance = allowance
        self._arrays: dict[int, _Value] = {}
        self._objects: list[_Value] = []

    @property
    def objects(self) -> list[Any]:
        """Those made so far."""
        return [each.value for each in self._objects]

    def __call__(self, node: Any) -> Any:
        return self._read(node, 0).value

    def add(self, entry: Any, build: Callable[[str, dict[str, Any]], Any]) -> None:
        """Make an object of its tag and state. Objects come after those that they refer to."""
        require(
            isinstance(entry, dict)
            and isinstance(entry.get("class"), str)
            and isinstance(entry.get("state"), dict),
            "an object lacks its class or its state",
        )
        values = self._read(list(entry["state"].values()), 0)
        made = build(entry["class"], dict(zip(entry["state"], values.value, strict=True)))
        if isinstance(made, Evaluator):
            are_lent = all(self._supplied.get(n) is f for n, f in made.functions.items())
            require(are_lent, "a formula's function is not one that was supplied")
            made.restricted = True
        self._objects.append(_Value(made, values.weight, values.depth))

    def _read(self, node: Any, level: int) -> _Value:
        if isinstance(node, list):
            return self._list(node, level)
        if not isinstance(node, dict):
            return _Value(node, ITEM_BYTES + (len(node) if isinstance(node, str) else 0))
        kind, parts = node.get("type"), node.get("parts")
        require(
            isinstance(kind, str) and isinstance(parts, list), "a value lacks its type or parts"
        )
        if kind in ("array", "object", "supplied"):
            return self._referred(kind, node["parts"])
        require(kind in _READERS, f"unknown type of value {shown(kind)}")
        return self._made(node["type"], self._list(node["parts"], level))

    def _list(self, nodes: list[Any], level: int) -> _Value:
        require(level < _DEEPEST, _TOO_DEEP)
        result = _Value([], depth=1)
        for node in nodes:
            item = self._read(node, level + 1)
            result.value.append(item.value)
            result.weight += item.weight
            result.depth = max(result.depth, item.depth + 1)
            self._allowance.weigh(result.weight)
        require(result.depth <= _DEEPEST, _TOO_DEEP)
        return result

    def _made(self, kind: str, parts: _Value) -> _Value:
        reader = _READERS[kind]
        require(
            conforms(tuple(parts.value), reader.takes), f"a value of type {kind!r} is malformed"
        )
        if reader.allocates is not None:
            self._allowance.take(reader.allocates(*parts.value))
        weight = parts.weight + (reader.stands_for(*parts.value) if reader.stands_for else 0)
        self._allowance.weigh(weight)
        return _Value(reader.make(*parts.value), weight, parts.depth)

    def _referred(self, kind: str, parts: list[Any]) -> _Value:
        key = parts[0] if len(parts) == 1 else None
        if kind == "supplied" and isinstance(key, str) and key in self._supplied:
            return _Value(self._supplied[key])
        if kind == "object" and isinstance(key, int) and 0 <= key < len(self._objects):
            return self._objects[key]
        if kind == "array" and isinstance(key, int):
            if key not in self._arrays:
                array = self._array(key)
                # An array without cells may still claim any number of rows.
                size = max(array.nbytes, *array.shape, ITEM_BYTES)
                self._arrays[key] = _Value(array, size)
            return self._arrays[key]
        raise ValueError(f"it refers to a missing {kind} {shown(key)}")
