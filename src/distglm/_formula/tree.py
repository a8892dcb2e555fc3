"""The nodes of an expression, and how tightly each operator binds."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any


class Level(IntEnum):
    """R's order of precedence, from the loosest."""

    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    PERCENT = 7
    COLON = 8
    SIGN = 9
    POWER = 10
    ATOM = 11


COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
#: Python's own operators (``%``, ``//``, ``@``, ``**``, ``~``) have the place that Python gives.
INFIX: dict[str, int] = {
    # Only a random effect may have `||`.
    **dict.fromkeys(("|", "||"), Level.OR),
    "&": Level.AND,
    **dict.fromkeys(COMPARISONS, Level.COMPARISON),
    **dict.fromkeys(("+", "-"), Level.SUM),
    **dict.fromkeys(("*", "/", "%", "//", "@"), Level.PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%"), Level.PERCENT),
    ":": Level.COLON,
    **dict.fromkeys(("^", "**"), Level.POWER),
}
PREFIX: dict[str, int] = {"!": Level.NOT, "-": Level.SIGN, "+": Level.SIGN, "~": Level.SIGN}
#: Python compares last, after ``&`` and ``|``. So did the formulas in files of version 1.
PYTHON_INFIX: dict[str, int] = INFIX | dict.fromkeys(COMPARISONS, 0)


@dataclass(frozen=True)
class Node:
    """An expression. Each kind keeps its parts as nodes or as tuples of them."""


@dataclass(frozen=True)
class Literal(Node):
    """A number that is not negative, or quoted text."""

    value: int | float | str
    #: A number as it was typed, since ``2019_01`` may be a column's name.
    spelling: str = field(default="", compare=False)


@dataclass(frozen=True)
class Name(Node):
    """A name that is not tied to a column. As in R, it may have dots."""

    text: str
    quoted: bool = False


@dataclass(frozen=True)
class Column(Node):
    """A column of the data, by its own label, which need not be text."""

    label: Hashable
    quoted: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Prefix(Node):
    """``-a``, ``!a``."""

    operator: str
    operand: Node


@dataclass(frozen=True)
class Infix(Node):
    """``a + b - c``: operators of one level, applied from the left.

    A run is one node, so that a sum of a thousand columns is not a thousand nodes deep. A power
    and a comparison have just two operands.
    """

    operators: tuple[str, ...]
    operands: tuple[Node, ...]
    #: Whether it was typed in parentheses, which a label keeps round a ``^``.
    grouped: bool = field(default=False, compare=False)

    @property
    def level(self) -> int:
        """The level of its operators."""
        return INFIX[self.operators[0]]


@dataclass(frozen=True)
class Keyword(Node):
    """``name=value`` among a call's arguments."""

    name: str
    value: Node


@dataclass(frozen=True)
class Call(Node):
    """``function(arguments, keywords)``."""

    function: Node
    arguments: tuple[Node, ...] = ()
    keywords: tuple[Keyword, ...] = ()


@dataclass(frozen=True)
class Attribute(Node):
    """``owner.name``, as in Python."""

    owner: Node
    name: str


@dataclass(frozen=True)
class Index(Node):
    """``owner[keys]``, as in Python."""

    owner: Node
    keys: tuple[Node, ...]


@dataclass(frozen=True)
class Slice(Node):
    """``start:stop:step`` inside an `Index`."""

    parts: tuple[Node | None, ...]


@dataclass(frozen=True)
class Collection(Node):
    """Python's list, tuple or set, by its ``brackets``."""

    brackets: str
    items: tuple[Node, ...]


@dataclass(frozen=True)
class Dictionary(Node):
    """Python's ``{key: value}``."""

    keys: tuple[Node, ...]
    values: tuple[Node, ...]


def called(node: Node) -> str | None:
    """The function's name, if ``node`` calls one by name."""
    if isinstance(node, Call) and isinstance(node.function, Name):
        return node.function.text
    return None


def children(node: Node) -> Iterator[Node]:
    """The nodes directly below, in the order of the text."""
    for part in fields(node):
        value = getattr(node, part.name)
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, Node):
                yield item


def walk(node: Node) -> Iterator[Node]:
    """``node`` and all below it, in the order of the text."""
    yield node
    for child in children(node):
        yield from walk(child)


def with_children(node: Node, change: Callable[[Node], Node]) -> Node:
    """A copy of ``node`` with ``change`` applied to the nodes directly below."""

    def changed(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(changed, value))
        return change(value) if isinstance(value, Node) else value

    return replace(node, **{part.name: changed(getattr(node, part.name)) for part in fields(node)})
