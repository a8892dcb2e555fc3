"""From text to a tree, by precedence climbing."""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn, TypeVar

from distglm._core.messages import excerpt
from distglm._formula.spellings import SYMBOLS
from distglm._formula.tokens import Token, number_of, text_of, tokens, unquoted
from distglm._formula.tree import (
    INFIX,
    PREFIX,
    PYTHON_INFIX,
    Attribute,
    Call,
    Collection,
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
    children,
)

Item = TypeVar("Item")

#: Whatever walks a tree recurses; at this depth it stays well inside Python's own limit.
_DEEPEST = 64
_TOO_DEEP = f"it is nested more than {_DEEPEST} deep. Compute a part of it beforehand."
_BACKTICKS = "Put backticks round a name that has spaces or symbols."


def parse_expression(text: str, *, python_precedence: bool = False) -> Node:
    """The tree of an expression such as ``log(years / 2)``."""
    parser = _Parser(text, "expression", PYTHON_INFIX if python_precedence else INFIX)
    tree = parser.whole()
    parser.expect("")
    return tree


def parse_formula(text: str) -> tuple[Node | None, Node]:
    """The trees of the two sides. Without a ``~``, all of the text is the right side."""
    parser = _Parser(text, "formula", INFIX)
    left = None
    if not parser.accept("~"):
        left = parser.whole()
        if not parser.accept("~"):
            parser.expect("")
            return None, left
    right = Literal(1) if parser.next.kind == "end" else parser.whole()
    parser.expect("")
    return left, right


class _Parser:
    def __init__(self, text: str, what: str, levels: dict[str, int]) -> None:
        self._text = text
        self._what = what
        self._levels = levels
        self._tokens = tokens(text)
        self._position = 0
        self._depth = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    @property
    def _second(self) -> Token:
        return self._tokens[min(self._position + 1, len(self._tokens) - 1)]

    def _take(self) -> Token:
        token = self.next
        self._position += token.kind != "end"
        return token

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        if found:
            self._take()
        return found

    def expect(self, symbol: str) -> None:
        if self.next.kind == "end" and symbol:
            self._fail(f"a closing {symbol!r} is missing.")
        if not self.accept(symbol):
            self._unexpected()

    def _fail(self, reason: str) -> NoReturn:
        raise ValueError(f"Cannot read the {self._what} {excerpt(self._text)}: {reason}")

    def _unexpected(self) -> NoReturn:
        token = self.next
        if token.kind == "end":
            self._fail("it ends too early." if self._position else "it is empty.")
        previous = self._tokens[self._position - 1].text if self._position else ""
        advice = SYMBOLS.get(previous + token.text) or SYMBOLS.get(token.text)
        advice = advice or (SYMBOLS.get(previous) if previous.isalpha() else None)
        place = f"{excerpt(token.text)} at character {token.start + 1}"
        self._fail(f"{place} is out of place. {advice or _BACKTICKS}")

    def whole(self) -> Node:
        """An expression that is not too deep to walk."""
        tree = self._expression()
        layer = [tree]
        for _ in range(_DEEPEST):
            layer = [child for node in layer for child in children(node)]
        if layer:
            self._fail(_TOO_DEEP)
        return tree

    def _expression(self, loosest: int = 0, colon: bool = True) -> Node:
        """Operators of level ``loosest`` or above. In a slice or a key, ``:`` is not one."""
        self._depth += 1
        if self._depth > 2 * _DEEPEST:
            self._fail(_TOO_DEEP)
        if self.next.text in PREFIX:
            operator = self._take().text
            tree: Node = Prefix(operator, self._expression(PREFIX[operator], colon))
        else:
            tree = self._trailers(self._atom())
        while (level := self._level(colon)) >= loosest:
            tree = self._run(tree, level, colon)
        self._depth -= 1
        return tree

    def _level(self, colon: bool) -> int:
        return self._levels.get(self.next.text, -1) if colon or self.next.text != ":" else -1

    def _run(self, first: Node, level: int, colon: bool) -> Node:
        """``first`` with all the operators of ``level`` that follow it."""
        kind = INFIX[self.next.text]
        if kind == Level.POWER:
            # Powers group from the right, and an exponent may have a sign.
            return Infix((self._take().text,), (first, self._expression(Level.SIGN, colon)))
        continued = isinstance(first, Infix) and first.level == kind != Level.COMPARISON
        operators = list(first.operators) if isinstance(first, Infix) and continued else []
        operands = list(first.operands) if isinstance(first, Infix) and continued else [first]
        while self._level(colon) == level:
            operators.append(self._take().text)
            operands.append(self._expression(level + 1, colon))
        if kind == Level.COMPARISON and len(operators) > 1:
            self._fail("comparisons cannot be chained. Write a < x & x < b.")
        return Infix(tuple(operators), tuple(operands))

    def _atom(self) -> Node:
        token = self.next
        is_symbol = token.kind in ("symbol", "end") and token.text not in ("(", "[", "{")
        if is_symbol or (token.text, self._second.text) == ("if", "("):
            self._unexpected()
        self._take()
        if token.kind == "number":
            return Literal(number_of(token.text), token.text)
        if token.kind == "text":
            return Literal(text_of(token.text))
        if token.kind == "quoted":
            return Name(unquoted(token.text), quoted=True)
        if token.kind == "name":
            return Name(token.text)
        if token.text == "[":
            return Collection("[]", tuple(self._items(self._expression, "]")))
        return self._braces() if token.text == "{" else self._parentheses()

    def _items(self, read: Callable[[], Item], closing: str) -> list[Item]:
        items = []
        while self.next.text not in (closing, ""):
            items.append(read())
            if not self.accept(","):
                break
        self.expect(closing)
        return items

    def _parentheses(self) -> Node:
        items = self._items(self._expression, ")")
        ends_in_comma = self._tokens[self._position - 2].text == ","
        if len(items) != 1 or ends_in_comma:
            return Collection("()", tuple(items))
        inner = items[0]
        return replace(inner, grouped=True) if isinstance(inner, Infix) else inner

    def _braces(self) -> Node:
        def entry() -> tuple[Node, Node | None]:
            key = self._expression(colon=False)
            return key, self._expression() if self.accept(":") else None

        entries = self._items(entry, "}")
        keys = tuple(key for key, _ in entries)
        values = tuple(value for _, value in entries if value is not None)
        if values and len(values) != len(keys):
            self._fail("in braces, every key needs a value.")
        return Dictionary(keys, values) if len(values) == len(keys) else Collection("{}", keys)

    def _trailers(self, tree: Node) -> Node:
        """Calls, subscripts and attributes."""
        while True:
            if self.accept("("):
                tree = self._call(tree)
            elif self.accept("["):
                tree = Index(tree, tuple(self._items(self._key, "]")))
            elif self.next.kind == "name" and self._is_attribute(self.next.text):
                for name in self._take().text[1:].split("."):
                    tree = Attribute(tree, name)
            else:
                return tree

    @staticmethod
    def _is_attribute(text: str) -> bool:
        return text[0] == "." and all(name.isidentifier() for name in text[1:].split("."))

    def _call(self, function: Node) -> Call:
        def argument() -> Node:
            if self.next.kind != "name" or self._second.text != "=":
                return self._expression()
            name = self._take().text
            self._take()
            return Keyword(name, self._expression())

        given = self._items(argument, ")")
        keywords = tuple(node for node in given if isinstance(node, Keyword))
        if len({keyword.name for keyword in keywords}) < len(keywords):
            self._fail("a call names one argument twice.")
        arguments = tuple(node for node in given if not isinstance(node, Keyword))
        return Call(function, arguments, keywords)

    def _key(self) -> Node:
        def bound() -> Node | None:
            return None if self.next.text in (":", ",", "]") else self._expression(colon=False)

        parts = [bound()]
        while len(parts) < 3 and self.accept(":"):
            parts.append(bound())
        if len(parts) > 1:
            return Slice(tuple(parts))
        if parts[0] is None:
            self._fail("subscripts are Python's, and count from 0. Write [:, 0] for R's [, 1].")
        return parts[0]
