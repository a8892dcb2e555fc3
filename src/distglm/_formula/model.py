"""A model formula: the response, and R's algebra of terms."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

from distglm._core.messages import excerpt, listing, warn
from distglm._formula.factor import Binder, Factor, unknown_names
from distglm._formula.functions import TERM_FUNCTIONS
from distglm._formula.groups import BAR, random_effects
from distglm._formula.parser import parse_formula
from distglm._formula.printer import printed
from distglm._formula.spellings import SEVERAL_PARTS
from distglm._formula.tree import (
    Call,
    Collection,
    Column,
    Infix,
    Level,
    Literal,
    Name,
    Node,
    Prefix,
    called,
    children,
    walk,
    with_children,
)
from distglm.exceptions import DataWarning

Term = tuple[Factor, ...]
#: Terms in order. ``a:b`` and ``b:a`` have one key.
Terms = dict[frozenset[Factor], Term]

_DOT = Name(".")
#: Each ``*`` can double the terms. No model with this many could be fitted.
_MOST_PRODUCTS = 100_000


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each term is a product of factors."""

    text: str
    #: No factor, one, or the successes and the failures of a binomial ``hits + misses``.
    response: tuple[Factor, ...]
    terms: tuple[Term, ...]
    offsets: tuple[Factor, ...]
    intercept: bool
    #: What stands after a minus sign. It is never evaluated, but its columns must exist.
    removed: tuple[Factor, ...] = ()

    @classmethod
    def parse(
        cls,
        text: str,
        columns: Iterable[Hashable],
        reserved: Iterable[Hashable] = (),
        *,
        binomial: bool = False,
    ) -> "Formula":
        """``.`` stands for the columns that no response, offset or ``reserved`` uses."""
        columns = list(columns)
        bind = Binder(columns)
        left, right = parse_formula(text)
        response = () if left is None else _response(bind(left), bind, binomial, text)
        right = bind(right)
        used = {*reserved, *(label for factor in response for label in factor.columns)}
        for node in walk(right):
            if called(node) == "offset":
                used.update(Factor.of(node).columns)
        others = [label for label in columns if label not in used]
        expansion = _Expansion(text, bind, others)
        named = {node.label for node in walk(right) if isinstance(node, Column)}
        spelt = _with_measured(right, [label for label in others if label not in named])
        terms = expansion.terms(spelt, adding=True)
        if expansion.idle and _DOT not in walk(right):
            warn(
                f"The formula removes {listing(expansion.idle)}, which is not among its terms. "
                "For a difference write I(a - b).",
                DataWarning,
            )
        if len(response) == 1 and terms.pop(frozenset(response), ()):
            warn(f"The response {response[0]!r} is also a term, which is left out.", DataWarning)
        offsets = [f for term in terms.values() for f in term if f.function == "offset"]
        kept = [term for term in terms.values() if len(term) > 1 or term[0] not in offsets]
        if any(factor in offsets for term in kept for factor in term):
            expansion.refuse("offset() must stand alone, not in an interaction.")
        if any(factor.function == BAR for term in kept if len(term) > 1 for factor in term):
            expansion.refuse("a random effect cannot be in an interaction. Write (0 + x | g).")
        removed = tuple(expansion.removed)
        return cls(text, response, tuple(kept), tuple(offsets), expansion.intercept, removed)

    @property
    def factors(self) -> list[Factor]:
        """Those of the response, the offsets and the terms."""
        return [*self.response, *self.offsets, *(factor for term in self.terms for factor in term)]

    @property
    def wanted(self) -> list[Any]:
        """Every column that the formula names, whether or not the data have it."""
        factors = [*self.factors, *self.removed]
        return list(dict.fromkeys(label for factor in factors for label in factor.wanted))

    def has_margin(self, term: Term, factor: Factor) -> bool:
        """Whether the model holds ``term`` without ``factor``, which then needs one level less."""
        return frozenset(term) - {factor} in self._present

    @cached_property
    def _present(self) -> set[frozenset[Factor]]:
        return set(map(frozenset, self.terms))


def _with_measured(node: Node, labels: list[Hashable]) -> Node:
    """With the dot of ``dist(.)`` spelt out: the columns that the formula names nowhere else."""
    if not (isinstance(node, Call) and called(node) == "dist" and _DOT in node.arguments):
        return with_children(node, lambda child: _with_measured(child, labels))
    if not labels:
        raise ValueError(f"The dot in {printed(node)} has no column left to stand for.")
    columns = [Column(label, not str(label).isidentifier()) for label in labels]
    spelt = [part for item in node.arguments for part in (columns if item == _DOT else [item])]
    return replace(node, arguments=tuple(spelt))


def _response(tree: Node, bind: Binder, binomial: bool, text: str) -> tuple[Factor, ...]:
    parts = [tree]
    if binomial and isinstance(tree, Infix) and tree.operators == ("+",):
        if all(isinstance(part, Column | Name | Call | Collection) for part in tree.operands):
            parts = list(tree.operands)
    return tuple(_Expansion(text, bind, []).factor(part) for part in parts)


class _Expansion:
    """Expands one right-hand side, and notes what it says of the intercept and of removals."""

    def __init__(self, text: str, bind: Binder, dot: list[Hashable]) -> None:
        self._text = text
        self._bind = bind
        self._dot = dot
        self.intercept = True
        self.removed: dict[Factor, None] = {}
        #: The terms that were removed without being there.
        self.idle: list[str] = []

    def refuse(self, reason: str) -> NoReturn:
        raise ValueError(f"In the formula {excerpt(self._text)}, {reason}")

    def terms(self, node: Node, adding: bool) -> Terms:
        """The terms of ``node``. ``adding`` is false after a minus sign."""
        match node:
            case Literal(0 | 1):
                self.intercept = adding == (node.value == 1)
                return {}
            case Name(".", False):
                return _keyed((Factor.column(label),) for label in self._dot)
            case Collection("[]", (inner,)):
                return self.terms(inner, adding)
            case Prefix("+" | "-") | Infix(("+" | "-", *_)):
                return self._sum(node, adding)
            case Infix(("^" | "**",), (base, exponent)):
                return self._power(node, self._operand(base, node, adding), exponent)
            case Infix(operators) if set(operators) <= {"*", "/", ":", "%in%"}:
                terms = self._operand(node.operands[0], node, adding)
                for operator, right in zip(operators, node.operands[1:], strict=True):
                    terms = self._combined(terms, operator, self._operand(right, node, adding))
                return terms
            case Infix(("|" | "||",), _, True):
                return self._random(node)
            case Infix(("|" | "||", *_)):
                self.refuse(f"{printed(node)} has several parts, and is no term. {SEVERAL_PARTS}")
            case Infix() if {"*", "/", "%in%"} & set(node.operators):
                self.refuse(f"write the arithmetic as I({printed(node)}).")
        if _swallows_terms(node):
            warn(
                f"As in R, {printed(node)} is one term, since + comes before a comparison and "
                "before !. Put I(...) round the part that is meant.",
                DataWarning,
            )
        return _keyed([(self.factor(node),)])

    def factor(self, node: Node) -> Factor:
        """A node that is no part of the algebra."""
        if isinstance(node, Collection) and node.brackets == "{}" and len(node.items) == 1:
            node = node.items[0]  # Braces quote arithmetic, like I().
        if _DOT in walk(node):
            self.refuse("the dot may only stand among the terms, for all other columns.")
        if not isinstance(node, Literal):
            return Factor.of(node)
        if _is_arithmetic(node, self._bind):
            self.refuse(
                f"{printed(node)} is a constant. Write arithmetic inside I(...), and put "
                f"backticks round a column's name: `{node.spelling or node.value}`."
            )
        return Factor.column(self._bind.labels[node.spelling])

    def _random(self, node: Infix) -> Terms:
        """``(effects | groups)``. Each side has the algebra, and an intercept, of its own."""
        left, right = (_Expansion(self._text, self._bind, []) for _ in node.operands)
        slopes = list(left.terms(node.operands[0], adding=True).values())
        groups = list(right.terms(node.operands[1], adding=True).values())
        if _DOT in walk(node) or not groups or not (slopes or left.intercept):
            self.refuse(f"({printed(node)}) must name its effects and its groups, as in (1 | g).")
        if any(called(part) in ("offset", *TERM_FUNCTIONS) for part in walk(node)):
            self.refuse(f"({printed(node)}) can hold no offset or smooth. See s(x, g, bs='fs').")
        try:
            return _keyed((f,) for f in random_effects(node, left.intercept, slopes, groups))
        except ValueError as error:
            self.refuse(str(error))

    def _sum(self, node: Node, adding: bool) -> Terms:
        terms: Terms = {}
        for plus, part in _signed(node, True):
            found = self.terms(part, adding == plus)
            if plus:
                terms.update({key: term for key, term in found.items() if key not in terms})
                continue
            for key, term in found.items():
                if any(factor.function == "offset" for factor in term):
                    self.refuse("an offset cannot be subtracted. Write + offset(-x).")
                self.removed.update(dict.fromkeys(term))
                # A name that is no column at all is an error, later on.
                is_known = isinstance(part, Column | Call) and not any(unknown_names(part))
                if terms.pop(key, None) is None and is_known:
                    self.idle.append(printed(part))
        return terms

    def _operand(self, node: Node, whole: Infix, adding: bool) -> Terms:
        if isinstance(node, Literal | Prefix) and _is_arithmetic(node, self._bind):
            self.refuse(f"write the arithmetic as I({printed(whole)}).")
        if called(node) == "c" or (isinstance(node, Collection) and len(node.items) != 1):
            self.refuse(f"write the test as I({printed(whole)}).")
        return self.terms(node, adding)

    def _combined(self, left: Terms, operator: str, right: Terms) -> Terms:
        if operator == ":":
            return self._products(left, right)
        if operator == "%in%":
            return self._products(_merged(right), left)
        if operator == "/":
            return _keyed([*left.values(), *self._products(_merged(left), right).values()])
        return _keyed([*left.values(), *right.values(), *self._products(left, right).values()])

    def _products(self, left: Terms, right: Terms) -> Terms:
        if len(left) * len(right) > _MOST_PRODUCTS:
            self.refuse("there are too many interactions to fit. Name those that you need.")
        return _keyed(a + b for a in left.values() for b in right.values())

    def _power(self, node: Infix, base: Terms, exponent: Node) -> Terms:
        """``(a + b + c)^2``: all interactions of up to two of the terms."""
        order = exponent.value if isinstance(exponent, Literal) else None
        if isinstance(order, str) or order is None or order < 1 or order % 1:
            self.refuse(f"write the power as I({printed(node)}).")
        if len(base) == 1 and order > 1 and _DOT not in walk(node):
            warn(
                f"As in R, {printed(node)} is the interaction of a term with itself, which is "
                f"just that term. For the power write I({printed(node)}).",
                DataWarning,
            )
        terms = base
        for _ in range(int(min(order, len(base))) - 1):
            terms = self._products(terms, base)
        return terms


def _is_arithmetic(node: Literal | Prefix, bind: Binder) -> bool:
    if isinstance(node, Prefix):
        return node.operator in "+-"
    return not node.spelling or node.spelling.isdigit() or node.spelling not in bind.labels


def _swallows_terms(node: Node) -> bool:
    """Whether a test such as ``a + k > 1`` has a sum that may have been meant as terms."""
    if not isinstance(node, Prefix | Infix) or (isinstance(node, Infix) and node.grouped):
        return False
    is_sum = isinstance(node, Infix) and node.level == Level.SUM
    return is_sum or any(map(_swallows_terms, children(node)))


def _signed(node: Node, plus: bool) -> Iterator[tuple[bool, Node]]:
    """The parts of a sum, each with whether it is added. ``a + -b`` is ``a - b``."""
    if isinstance(node, Infix) and node.level == Level.SUM:
        parts = list(zip(("+", *node.operators), node.operands, strict=True))
    else:
        parts = [("+", node)]
    for operator, part in parts:
        sign = plus == (operator == "+")
        while isinstance(part, Prefix) and part.operator in "+-":
            sign = sign == (part.operator == "+")
            part = part.operand
        yield sign, part


def _keyed(terms: Iterable[Term]) -> Terms:
    keyed: Terms = {}
    for term in terms:
        keyed.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return keyed


def _merged(terms: Terms) -> Terms:
    """One term of all the factors, within which others are nested."""
    return _keyed([tuple(factor for term in terms.values() for factor in term)])
