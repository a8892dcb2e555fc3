"""From a formula's right-hand side to terms."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from distglm import penalties
from distglm._formulas import Factor, Formula
from distglm._messages import choice
from distglm.terms._base import Term
from distglm.terms._distance import Distance
from distglm.terms._parametric import Categorical, Interaction, Linear, is_category
from distglm.terms._source import Source
from distglm.terms._splines import Spline, Tensor

_MAKERS: dict[str, Callable[..., Term]] = {
    "s": Spline,
    "te": Tensor,
    "dist": Distance,
    "linear": Linear,
    "C": Categorical,
}


class _Plain(Term):
    """A lone factor, which is linear or a category according to its values."""

    def __init__(self, factor: Factor) -> None:
        self.factor = factor

    def _columns(self) -> list[Any]:
        return [self.factor]

    def _build(self, source: Source) -> Any:
        kind = Categorical if is_category(source.sample(self.factor)) else Linear
        return kind(self.factor)._build(source)


def formula_terms(formula: Formula) -> list[Term]:
    """One term for each of the formula's."""
    present = {frozenset(factors) for factors in formula.terms}
    terms: list[Term] = []
    for factors in formula.terms:
        special = [factor for factor in factors if _is_special(factor)]
        if special and len(factors) > 1:
            raise ValueError(f"{special[0].text} cannot be in an interaction. Use its by= or te().")
        if len(factors) > 1:
            margins = tuple(frozenset(factors) - {factor} in present for factor in factors)
            terms.append(Interaction(factors, margins))
        else:
            terms.append(_special(factors[0]) if special else _Plain(factors[0]))
    return terms


def _is_special(factor: Factor) -> bool:
    if factor.function != "C":
        return factor.function in _MAKERS
    call: Any = factor.tree()[0]
    return any(keyword.arg != "levels" for keyword in call.keywords)


def _special(factor: Factor) -> Term:
    call: Any
    call, aliases = factor.tree()

    def column(node: ast.expr) -> Factor:
        text = ast.unparse(node)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return Factor(node.value, is_column=True)
        if all(part.isidentifier() for part in text.split(".")):
            return Factor(aliases.get(text, text), is_column=True)
        for alias in sorted(aliases, key=len, reverse=True):
            text = text.replace(alias, f"`{aliases[alias]}`")
        return Factor(text)

    name, columns = call.func.id, [column(argument) for argument in call.args]
    options = {
        k.arg: column(k.value) if k.arg == "by" else _constant(k.value, factor)
        for k in call.keywords
    }
    if name == "s" and "bs" in options:
        cyclic = choice("bs", options.pop("bs"), ("cr", "cc")) == "cc"
        options.setdefault("cyclic", cyclic)
    if name == "C" and "levels" in options and columns:
        inner = f"`{columns[0].text}`" if columns[0].is_column else columns[0].text
        columns[0] = Factor(f"C({inner}, levels={options.pop('levels')!r})")
    if not columns or (name in ("s", "C") and len(columns) > 1):
        raise ValueError(
            f"{factor.text} takes one column, then options by name. For a surface use te()."
        )
    try:
        return _MAKERS[name](columns[0] if name in ("s", "C") else columns, **options)
    except TypeError as error:
        raise ValueError(f"In {factor.text}: {str(error).partition('() ')[2]}.") from None


def _constant(node: ast.expr, factor: Factor) -> Any:
    """An option's value: a literal, or a penalty made of literals. No code is run."""
    if isinstance(node, ast.List | ast.Tuple):
        values = [_constant(element, factor) for element in node.elts]
        return values if isinstance(node, ast.List) else tuple(values)
    text = ast.unparse(node)
    if text.removeprefix("-") in ("inf", "np.inf"):
        return -np.inf if text.startswith("-") else np.inf
    if (
        isinstance(node, ast.Call)
        and (name := ast.unparse(node.func).split(".")[-1]) in penalties.__all__
    ):
        options = {str(keyword.arg): _constant(keyword.value, factor) for keyword in node.keywords}
        return getattr(penalties, name)(*(_constant(a, factor) for a in node.args), **options)
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(
            f"In {factor.text}, {text} is not a constant. Write its value into the formula, or "
            "pass this term through terms=."
        ) from None
