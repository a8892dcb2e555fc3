"""From a tree to text that parses to the same tree."""

from collections.abc import Iterable
from math import inf

from distglm._formula.tokens import backticked, is_plain_name
from distglm._formula.tree import (
    PREFIX,
    Attribute,
    Call,
    Collection,
    Column,
    Dictionary,
    Index,
    Infix,
    Keyword,
    Level,
    Literal,
    Name,
    Node,
    Prefix,
    Slice,
    walk,
)


def printed(node: Node) -> str:
    """The text of ``node``, with the parentheses that a reader of R or of Python would need."""
    match node:
        case Literal(value):
            return "1e309" if value == inf else repr(value)
        case Name(text, quoted):
            return backticked(text) if quoted else text
        case Column(label, quoted):
            name = str(label)
            return name if is_plain_name(name) and not quoted else backticked(name)
        case Prefix(operator, operand):
            return operator + _within(operand, Level.SIGN)
        case Infix():
            return _infix(node)
        case Keyword(name, value):
            return f"{name}={printed(value)}"
        case Call(function, arguments, keywords):
            return f"{_within(function, Level.ATOM)}({_listed((*arguments, *keywords))})"
        case Attribute(owner, name):
            # Otherwise the dot would be read as a part of the name or the number.
            bare = isinstance(owner, Name) and not owner.quoted
            number = isinstance(owner, Literal) and not isinstance(owner.value, str)
            return f"{_within(owner, Level.ATOM + (bare or number))}.{name}"
        case Index(owner, keys):
            return f"{_within(owner, Level.ATOM)}[{', '.join(map(_without_colon, keys))}]"
        case Slice(parts):
            return ":".join("" if part is None else _without_colon(part) for part in parts)
        case Collection("{}", items):
            return f"{{{', '.join(map(_without_colon, items))}}}"
        case Collection(brackets, items):
            comma = "," if brackets == "()" and len(items) == 1 else ""
            return f"{brackets[0]}{_listed(items)}{comma}{brackets[1]}"
        case Dictionary(keys, values):
            pairs = zip(map(_without_colon, keys), map(printed, values), strict=True)
            return "{" + ", ".join(f"{key}: {value}" for key, value in pairs) + "}"
    raise TypeError(f"Not an expression: {node!r}.")


def _level(node: Node) -> int:
    if isinstance(node, Prefix):
        return PREFIX[node.operator]
    if not isinstance(node, Infix):
        return Level.ATOM
    return Level.COMPARISON if node.grouped and node.operators == ("^",) else node.level


def _within(node: Node, loosest: int) -> str:
    """``node`` in a place that takes only operators of level ``loosest`` or above."""
    return printed(node) if _level(node) >= loosest else f"({printed(node)})"


def _infix(node: Infix) -> str:
    first, *rest = node.operands
    if node.level == Level.POWER:
        operator = node.operators[0]
        exponent = _within(rest[0], Level.SIGN if operator == "^" else Level.POWER)
        return f"{_within(first, Level.ATOM)} {operator} {exponent}"

    def operand(part: Node) -> str:
        # R and Python disagree on whether `&` or a comparison comes first.
        disputed = _level(part) == Level.COMPARISON
        return f"({printed(part)})" if disputed else _within(part, node.level + 1)

    space = "" if node.level == Level.COLON else " "
    pairs = zip(node.operators, rest, strict=True)
    return operand(first) + "".join(f"{space}{o}{space}{operand(part)}" for o, part in pairs)


def _listed(nodes: Iterable[Node]) -> str:
    return ", ".join(map(printed, nodes))


def _without_colon(node: Node) -> str:
    """``node`` in a place where a colon would start a slice or end a key."""
    has_colon = any(isinstance(part, Infix) and part.level == Level.COLON for part in walk(node))
    return f"({printed(node)})" if has_colon and not isinstance(node, Slice) else printed(node)
