"""Walks a bound tree over one table."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from distglm._data.levels import codes
from distglm._formula import operators
from distglm._formula.categories import with_unseen
from distglm._formula.factor import CONSTANTS
from distglm._formula.functions import FUNCTIONS, Function
from distglm._formula.memory import Memory, Sight
from distglm._formula.printer import printed
from distglm._formula.python import Excursion, from_numpy
from distglm._formula.tree import (
    Attribute,
    Call,
    Collection,
    Column,
    Dictionary,
    Index,
    Infix,
    Literal,
    Name,
    Node,
    Prefix,
    Slice,
    called,
)
from distglm._formula.values import LONGEST_VECTOR, Value, constants, is_vector, plain, varies

#: A few characters make a long vector, so one expression may make only so many values.
_MOST_CONSTANTS = 5 * LONGEST_VECTOR
_CONTAINERS: dict[str, Callable[..., Any]] = {"[]": list, "()": tuple, "{}": set}


class Interpreter:
    """One evaluation.

    ``functions`` are the caller's, by name. ``states`` holds what each call has learnt, by its
    text, and is added to as far as ``sight`` allows.
    """

    library: Mapping[str, Function] = FUNCTIONS
    #: How values are handed to Python, and taken back.
    excursion: type[Excursion] = Excursion

    def __init__(
        self,
        table: pd.DataFrame,
        functions: Mapping[str, Any],
        states: dict[str, dict[str, Any]],
        sight: Sight,
    ) -> None:
        self._table = table
        self._functions = functions
        self._states = states
        self._sight = sight
        self._n_constants = 0
        #: Whether rows went through Python, which may not have treated each by itself.
        self.used_python = False

    def value(self, node: Node) -> Value:
        """A Series or a DataFrame if ``node`` varies by row, and otherwise a constant."""
        value = self._value(node)
        self._n_constants += len(value) if is_vector(value) else 0
        if self._n_constants > _MOST_CONSTANTS:
            raise ValueError(f"its vectors have more than {_MOST_CONSTANTS:,} values in all")
        return value

    def _value(self, node: Node) -> Value:
        if self._is_python(node):
            excursion = self.excursion(self._table.index)
            result = self._python(node, excursion)
            self.used_python |= excursion.has_rows
            return excursion.returned(result)
        match node:
            case Literal(value):
                return value
            case Column(label):
                return self._table[label]
            case Name(text):
                return CONSTANTS[text]
            case Prefix(symbol, operand):
                return self.prefix(symbol, self.value(operand))
            case Infix((symbol,), operands) if symbol in operators.ORDERINGS:
                return self.infix(symbol, *(self.in_order(operand) for operand in operands))
            case Infix(symbols, (first, *rest)):
                result = self.value(first)
                for symbol, operand in zip(symbols, rest, strict=True):
                    result = self.infix(symbol, result, self.value(operand))
                return result
            case Collection(brackets, items):
                values = [self.value(item) for item in items]
                if brackets != "{}":
                    return _CONTAINERS[brackets](values)
                # Braces round one expression only group it, as in R.
                only_groups = len(values) == 1 and varies(values[0])
                return values[0] if only_groups else set(constants(values))
            case Call():
                arguments = [self.value(argument) for argument in node.arguments]
                keywords = {keyword.name: self.value(keyword.value) for keyword in node.keywords}
                return self.call(node, arguments, keywords)
        raise ValueError(f"{printed(node)} has no value here")

    def prefix(self, symbol: str, value: Value) -> Value:
        """Apply an operator that stands before its operand."""
        return operators.prefix(symbol, value)

    def infix(self, symbol: str, left: Value, right: Value) -> Value:
        """Apply an operator that stands between its operands."""
        return operators.infix(symbol, left, right)

    def call(self, node: Call, arguments: list[Value], keywords: dict[str, Value]) -> Value:
        """Apply one of the language's functions."""
        memory = self._memory(node)
        result = self.library[self.own_function(node) or ""](arguments, keywords, memory)
        if varies(result) and not any(map(varies, [*arguments, *keywords.values()])):
            raise ValueError(f"{called(node)}() needs a column")
        self._keep(node, memory)
        return result.rename(printed(node)) if isinstance(result, pd.Series) else result

    def own_function(self, node: Call) -> str | None:
        """The name of the language's function that ``node`` calls, if it does."""
        name = called(node)
        if name == "np.where" and len(node.arguments) == 3:
            return "ifelse"
        return name if name in FUNCTIONS and name not in self._functions else None

    def _memory(self, node: Node) -> Memory:
        return Memory(self._states.get(printed(node), {}), self._sight)

    def _keep(self, node: Node, memory: Memory) -> None:
        if memory.state:
            self._states[printed(node)] = memory.state

    def in_order(self, node: Node) -> Value:
        """An operand of ``<``. A category keeps its training order, even if it is now text."""
        value, memory = self.value(node), self._memory(node)
        if not memory.is_category("order", value):
            return plain(value)
        if not (memory.state.get("order") or value.cat.ordered):
            return value
        order = memory.recall("order", lambda: list(value.cat.categories), Sight.LEVELS)
        self._keep(node, memory)
        found = np.nan_to_num(operators.positions(value, order), nan=-1).astype(np.intp)
        return pd.Series(pd.Categorical.from_codes(found, order, ordered=True), value.index)

    def with_levels(self, node: Node, value: Value) -> Value:
        """A category for Python, with its levels of training whatever rows these are."""
        memory = self._memory(node)
        if not memory.is_category("categories", value):
            return plain(value)
        known = memory.recall("categories", lambda: list(value.cat.categories), Sight.LEVELS)
        ordered = memory.recall("ordered", lambda: bool(value.cat.ordered), Sight.LEVELS)
        self._keep(node, memory)
        levels = with_unseen(known, value)
        recoded = pd.Categorical.from_codes(codes(value, levels), levels, ordered)
        return pd.Series(recoded, value.index, name=value.name)

    def _is_python(self, node: Node) -> bool:
        if isinstance(node, Call):
            return self.own_function(node) is None
        if isinstance(node, Name):
            return node.text not in CONSTANTS
        return isinstance(node, Attribute | Index | Dictionary)

    def _python(self, node: Node, excursion: Excursion) -> Any:
        """``node`` as Python's own object, such as the ``day.dt`` of ``day.dt.month``."""

        def part(child: Node | None) -> Any:
            return None if child is None else self._python(child, excursion)

        match node:
            case Name(text) if text in self._functions:
                return self._functions[text]
            case Name(text) if text not in CONSTANTS:
                return from_numpy(text)
            case Call(function, arguments, keywords) if self._is_python(node):
                options = {keyword.name: part(keyword.value) for keyword in keywords}
                return excursion.call(part(function), list(map(part, arguments)), options)
            case Attribute(owner, name):
                return _attribute(part(owner), name, owner)
            case Index(owner, keys):
                return part(owner)[tuple(map(part, keys)) if len(keys) != 1 else part(keys[0])]
            case Slice(parts):
                return slice(*map(part, parts))
            case Collection(brackets, items):
                return _CONTAINERS[brackets](map(part, items))
            case Dictionary(keys, values):
                return dict(zip(map(part, keys), map(part, values), strict=True))
        value = self.with_levels(node, self.value(node))
        return excursion.handed(value, computed=varies(value) and not isinstance(node, Column))


def _attribute(owner: Any, name: str, node: Node) -> Any:
    if name.startswith("_"):
        raise ValueError(f"{name!r} is private")
    try:
        return getattr(owner, name)
    except AttributeError:
        if isinstance(node, Column):
            raise ValueError(
                f"the data have no column '{node.label}.{name}', and {printed(node)} has no "
                f"attribute {name!r} for its type"
            ) from None
        raise ValueError(f"{printed(node)} has no attribute {name!r}") from None
