"""What the user calls the response, the offset and the weights, for summaries and plots."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from distglm._core.typing import Data
from distglm._formula.printer import printed
from distglm._formula.tree import Call
from distglm._inputs.design import Design

#: Stands for an offset or weights that came as an array, and so have no name.
GIVEN_VALUES = "the values given"


@dataclass(frozen=True)
class Names:
    """Each is None if the fit had none; the response also if it came as a bare array."""

    response: str | None = None
    offset: str | None = None
    weights: str | None = None
    #: Whether ``weights`` is a column or an expression, and so can be found in new rows too.
    weights_are_named: bool = False

    @classmethod
    def of(cls, design: Design | None, inputs: dict[str, Data]) -> "Names":
        """From any formula, and the arguments ``y``, ``sample_weight`` and ``offset``."""
        sides = design.formula.response if design else ()
        offsets = [_inside(factor.text) for factor in design.formula.offsets] if design else []
        if outer := _described(inputs.get("offset")):
            offsets.append(outer)
        response = ", ".join(factor.text for factor in sides) or _name(inputs.get("y"))
        weights = inputs.get("sample_weight")
        offset = " + ".join(offsets) or None
        return cls(response, offset, _described(weights), isinstance(weights, str))


def response_names(design: Design | None, y: pd.DataFrame) -> list[Hashable]:
    """The labels of several responses: ``a`` and ``b`` for the columns of ``cbind(a, b)``."""
    if design is None or not design.formula.response:
        return list(y.columns)
    factor = design.formula.response[0]
    numbered = [f"{factor.text}[{j + 1}]" for j in range(y.shape[1])]
    if factor.function != "cbind" or list(y.columns) != numbered:
        return list(y.columns)
    assert isinstance(factor.tree, Call)
    names: list[Hashable] = [printed(each).strip("`") for each in factor.tree.arguments]
    return names if len(set(names)) == y.shape[1] else list(y.columns)


def _inside(term: str) -> str:
    """``log(years)`` from ``offset(log(years))``."""
    return term[len("offset(") : -1] if term.startswith("offset(") else term


def _name(values: Data) -> str | None:
    """A column's name as it was written, or that of a series or of a table's columns."""
    if isinstance(values, str):
        return values
    if isinstance(values, pd.DataFrame):
        names = list(values.columns)
    else:
        names = [getattr(values, "name", None)]
    is_named = all(isinstance(name, str) and name for name in names)
    return ", ".join(names) if names and is_named else None


def _described(values: Data) -> str | None:
    if values is None or isinstance(values, str):
        return values
    if isinstance(values, int | float):
        return f"{values:g} for every row"
    # A series keeps its name through np.log, so the name alone would misstate an offset.
    name = _name(values)
    return GIVEN_VALUES if name is None else f"{GIVEN_VALUES} (named {name})"
