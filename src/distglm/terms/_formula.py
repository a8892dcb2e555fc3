"""From a formula's right-hand side to terms."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from distglm import penalties
from distglm._core.messages import suggestion
from distglm._data.tables import kind_of
from distglm._formula import Factor, Formula
from distglm._formula.evaluator import constant
from distglm._formula.groups import BAR
from distglm._formula.printer import printed
from distglm._formula.safety import PENALTIES
from distglm._formula.spellings import OPTIONS
from distglm._formula.tree import (
    Call,
    Collection,
    Column,
    Infix,
    Keyword,
    Literal,
    Name,
    Node,
    called,
    children,
    with_children,
)
from distglm.terms import _mgcv
from distglm.terms._base import Term
from distglm.terms._distance import Distance
from distglm.terms._parametric import Categorical, Interaction, Linear, is_category
from distglm.terms._random import Barred
from distglm.terms._source import Source

_MAKERS: dict[str, Callable[..., Term]] = {
    "dist": Distance,
    "linear": Linear,
    "C": Categorical,
}
#: These choose their class by their arguments.
_SMOOTHS: dict[str, Callable[..., _mgcv.Made]] = {
    "s": _mgcv.smooth,
    "te": partial(_mgcv.product, interaction=False),
    "ti": partial(_mgcv.product, interaction=True),
}
_POSITIONAL = ("column", "columns", "second", "group")
_REFERENCES = ("ref", "reference", "base")


class _Plain(Term):
    """A lone factor, which is linear or a category according to its values.

    Without an intercept R gives both levels of the first boolean a coefficient, unless a category
    takes the intercept's place. ``rivals`` are then all the lone factors.
    """

    def __init__(self, factor: Factor, rivals: tuple[Factor, ...]) -> None:
        self.factor = factor
        self.rivals = rivals

    def columns_read(self) -> list[Any]:
        return [self.factor]

    def build(self, source: Source) -> Any:
        categorical = is_category(source.sample(self.factor)) or self._replaces_intercept(source)
        return (Categorical if categorical else Linear)(self.factor).build(source)

    def _replaces_intercept(self, source: Source) -> bool:
        def kind(factor: Factor) -> str:
            if factor.function == "C":
                return "nominal"
            return kind_of(source.sample(factor).iloc[:, 0])

        if not self.rivals or self.factor.legacy or kind(self.factor) != "boolean":
            return False
        kinds = list(map(kind, self.rivals))
        first = self.rivals[kinds.index("boolean")]
        return first == self.factor and not {"nominal", "ordinal"} & set(kinds)


def formula_terms(formula: Formula) -> list[Term]:
    """One term for each of the formula's."""
    lone = [term[0] for term in formula.terms if len(term) == 1]
    rivals = tuple(f for f in lone if f.function == "C" or not _is_special(f))
    terms: list[Term] = []
    for factors in formula.terms:
        special = [factor for factor in factors if _is_special(factor)]
        if special and len(factors) > 1:
            raise ValueError(f"{special[0].text} cannot be in an interaction. Use its by= or te().")
        if special:
            terms.append(_special(factors[0]))
        elif len(factors) > 1:
            margins = tuple(formula.has_margin(factors, factor) for factor in factors)
            terms.append(Interaction(factors, margins))
        else:
            terms.append(_Plain(factors[0], () if formula.intercept else rivals))
    return terms


def _is_special(factor: Factor) -> bool:
    """Whether it is a term with options, rather than columns to compute."""
    if factor.function == "C" and isinstance(factor.tree, Call):
        return any(k.name not in ("levels", *_REFERENCES) for k in factor.tree.keywords)
    return factor.function in (*_MAKERS, *_SMOOTHS, BAR)


def _special(factor: Factor) -> Term:
    call: Any = factor.tree
    name: str = call.function.text
    arguments = list(call.arguments)
    given = {keyword.name: keyword.value for keyword in call.keywords}
    if not arguments or (name == "C" and len(arguments) > 1):
        raise ValueError(f"{factor.text} takes one column, then options by name.")
    if name in _SMOOTHS and any(_is_number(argument) for argument in arguments):
        raise ValueError(f"{factor.text} takes columns, then options by name, such as k= or dof=.")
    if name == "C" and given.keys() & set(_REFERENCES):
        raise ValueError(
            f"In {factor.text}, a penalty or a constraint gives every level a coefficient, so "
            "there is no reference to choose. levels= gives their order."
        )
    if name == "C" and "levels" in given:
        inner = _column(arguments[0], factor).tree
        inner = replace(inner, quoted=True) if isinstance(inner, Column) else inner
        arguments[0] = Call(Name("C"), (inner,), (Keyword("levels", given.pop("levels")),))
    columns = [_column(argument, factor) for argument in arguments]
    if name == BAR:
        slopes = children(given["slope"]) if "slope" in given else ()
        return Barred(columns, slope=[_column(slope, factor) for slope in slopes])
    options = {
        key: _column(node, factor) if key == "by" else _option(node, factor)
        for key, node in given.items()
    }
    if name in _SMOOTHS:
        made = _SMOOTHS[name](columns, options, factor.text)
    else:
        made = _MAKERS[name], [columns[0] if name == "C" else columns], options
    term: Term = _made(*made, factor)
    return term


def _is_number(node: Node) -> bool:
    return isinstance(node, Literal) and not isinstance(node.value, str)


def _column(node: Node, factor: Factor) -> Factor:
    """A term's argument, which may also be a column's name in quotes."""

    def with_stars(node: Node) -> Node:
        # Users index results by a term's label, so a power has one spelling there: `**`.
        node = with_children(node, with_stars)
        is_caret = isinstance(node, Infix) and node.operators == ("^",)
        return replace(node, operators=("**",)) if is_caret else node  # type: ignore[call-arg]

    if isinstance(node, Literal) and isinstance(node.value, str):
        return Factor.column(node.value, factor.legacy)
    return Factor.of(with_stars(node), legacy=factor.legacy)


def _option(node: Node, factor: Factor) -> Any:
    """An option's value: constants, or penalties made of them."""
    if isinstance(node, Collection) and node.brackets != "{}":
        values = [_option(item, factor) for item in node.items]
        return values if node.brackets == "[]" else tuple(values)
    if isinstance(node, Call) and called(node) == "list" and not (node.arguments and node.keywords):
        named = {keyword.name: _option(keyword.value, factor) for keyword in node.keywords}
        return named or [_option(argument, factor) for argument in node.arguments]
    name = (called(node) or "").rpartition(".")[2]
    if isinstance(node, Call) and name in PENALTIES:
        arguments = [_option(argument, factor) for argument in node.arguments]
        options = {keyword.name: _option(keyword.value, factor) for keyword in node.keywords}
        return _made(getattr(penalties, name), arguments, options, factor)
    try:
        return constant(node)
    except ValueError:
        raise ValueError(
            f"In {factor.text}, {printed(node)} is not a constant. Write its value into the "
            "formula, or pass this term through terms=."
        ) from None


def _made(
    make: Callable[..., Any], arguments: list[Any], options: dict[str, Any], factor: Factor
) -> Any:
    signature = inspect.signature(make)
    known = [name for name in signature.parameters if name not in _POSITIONAL]
    known += ["levels", "ref"] if make is Categorical else []
    for name in options:
        if name not in known:
            is_smooth = factor.function in _SMOOTHS
            advice = OPTIONS[name] if is_smooth and name in OPTIONS else suggestion(name, known)
            raise ValueError(f"In {factor.text}: unexpected keyword argument {name!r}. {advice}")
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise ValueError(f"In {factor.text}: {error}.") from None
    return make(*arguments, **options)
