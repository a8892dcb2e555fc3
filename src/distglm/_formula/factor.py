"""A factor: one column, or an expression whose names have been tied to columns."""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, nan, pi
from typing import Any, cast

from distglm._formula.parser import parse_expression
from distglm._formula.printer import printed
from distglm._formula.tree import (
    Attribute,
    Call,
    Column,
    Literal,
    Name,
    Node,
    called,
    children,
    walk,
    with_children,
)

#: What a name stands for where no column has it.
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "T", "True"), True),
    **dict.fromkeys(("FALSE", "F", "False"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("NA", "NA_real_", "NA_integer_", "NA_character_", "NaN"), nan),
    **dict.fromkeys(("Inf", "inf"), inf),
    "pi": pi,
    # For methods, as in `(x > 0).astype(int)`.
    **{kind.__name__: kind for kind in (int, float, str, bool)},
}
#: Calls under these names are functions, even beside a column called ``np`` or ``as``.
_NEVER_METHODS = ("np.", "as.", "is.")
#: No column's name and chain of attributes has more; the limit keeps the tree shallow.
_MOST_DOTS = 16


class Binder:
    """Ties names to the columns of one table. A column hides a constant, but never a function."""

    def __init__(self, columns: Iterable[Hashable]) -> None:
        labels = list(columns)
        # `900` finds the label 900, unless the text "900" is a label too.
        self.labels: dict[str, Hashable] = {str(label): label for label in labels}
        self.labels.update((label, label) for label in labels if isinstance(label, str))

    def __call__(self, node: Node) -> Node:
        """``node`` with a `Column` for each name that is one."""
        if isinstance(node, Name):
            if node.text in self.labels and node != Name("."):
                return Column(self.labels[node.text], node.quoted)
            return self._attributes(node)
        if isinstance(node, Call) and isinstance(function := node.function, Name):
            bound = cast(Call, with_children(node, self))
            is_function = function.text.startswith(_NEVER_METHODS)
            return replace(bound, function=function if is_function else self._attributes(function))
        return with_children(node, self)

    def _attributes(self, name: Name) -> Node:
        """``day.dt.month`` as attributes of the longest column that it starts with."""
        parts = [] if name.quoted else name.text.split(".", _MOST_DOTS)
        for end in range(len(parts) - 1, 0, -1):
            start = ".".join(parts[:end])
            if start in self.labels and all(part.isidentifier() for part in parts[end:]):
                node: Node = Column(self.labels[start])
                for part in parts[end:]:
                    node = Attribute(node, part)
                return node
        return name


@dataclass(frozen=True, repr=False)
class Factor:
    """A column, or an expression of columns. Its fields are what a model file holds of it."""

    #: The column's label, which need not be text, or else the expression.
    text: Any
    is_column: bool = False
    #: The labels of the columns that it reads, in the order of the text.
    columns: tuple[Hashable, ...] = field(default=(), compare=False)
    #: Whether it is from a file of version 1, and so has the meaning of `legacy`.
    legacy: bool = field(default=False, compare=False)

    @classmethod
    def column(cls, label: Hashable, legacy: bool = False) -> "Factor":
        """The column with this label."""
        return cls(label, True, (label,), legacy)

    @classmethod
    def of(cls, tree: Node, text: str | None = None, legacy: bool = False) -> "Factor":
        """The factor of a bound tree. A lone name can only be a column, present or not."""
        if isinstance(tree, Column | Name):
            return cls.column(tree.label if isinstance(tree, Column) else tree.text, legacy)
        labels = dict.fromkeys(node.label for node in walk(tree) if isinstance(node, Column))
        factor = cls(text or printed(tree), False, tuple(labels), legacy)
        factor.__dict__["tree"] = tree
        return factor

    @classmethod
    def named(cls, text: Any, columns: Collection[Hashable], legacy: bool = False) -> "Factor":
        """What an argument such as ``weights="years"`` or ``offset="log(years)"`` means."""
        if not isinstance(text, str) or text in columns:
            return cls.column(text, legacy)
        bind = Binder(columns)
        if text.casefold() in map(str.casefold, bind.labels):
            return cls.column(bind.labels.get(text, text), legacy)
        try:
            tree = parse_expression(text, python_precedence=legacy)
        except ValueError:
            if re.search(r"[(*/+^<>=&|`]", text):
                raise
            return cls.column(text, legacy)
        if isinstance(tree, Literal):
            return cls.column(text, legacy)
        return cls.of(bind(tree), text, legacy)

    @cached_property
    def tree(self) -> Node:
        """The expression. Only a factor from a file has to parse its text here."""
        if self.is_column:
            return Column(self.text)
        return Binder(self.columns)(parse_expression(self.text, python_precedence=self.legacy))

    @property
    def function(self) -> str | None:
        """The name of the outermost call, if the expression is one."""
        return called(self.tree)

    @property
    def wanted(self) -> list[Any]:
        """Its columns, and the names that would have to be columns but were not found."""
        return [*self.columns, *(name.text for name in unknown_names(self.tree))]

    def __repr__(self) -> str:
        return repr(self.text)


def joined(factors: Sequence[Factor]) -> Sequence[Factor]:
    """Plain columns as one factor, to be read at once: a thousand are slow to read one by one."""
    if len(factors) < 2 or not all(factor.is_column for factor in factors):
        return factors
    labels = tuple(factor.text for factor in factors)
    return [Factor(labels, True, labels)]


def unknown_names(node: Node) -> Iterator[Name]:
    """The names in a bound tree that are not called, nor constants, nor NumPy's."""
    if isinstance(node, Name):
        if node.quoted or not (node.text in CONSTANTS or node.text.startswith("np.")):
            yield node
    for position, child in enumerate(children(node)):
        if position or called(node) is None:
            yield from unknown_names(child)
