"""The formulas of a model file of version 1, which kept their factors as Python's text.

`migrate_formulas` ties the factors to their columns before the objects are made. Afterwards
`finish_formulas` finds the mistakes that `distglm._formula.legacy` has to go on making.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import excerpt, recording, silenced
from distglm._data.tables import kind_of
from distglm._formula import Evaluator, Factor, Formula
from distglm._formula.evaluator import mistake
from distglm._formula.factor import CONSTANTS, Binder, unknown_names
from distglm._formula.legacy import ONE_ARGUMENT
from distglm._formula.parser import parse_expression
from distglm._formula.printer import printed
from distglm._formula.tokens import tokens
from distglm._formula.tree import (
    Call,
    Column,
    Infix,
    Level,
    Name,
    Node,
    Prefix,
    called,
    walk,
    with_children,
)
from distglm._inputs.design import Design
from distglm.inference._record import FitRecord
from distglm.io.model_file._conformity import conforms, require

_UNSETTLED = (
    "Some fits of this local model did not converge in distglm 0.1. A prediction is a new fit, "
    "which now settles, and so can differ from what 0.1 gave. Fit the model again."
)
#: Results beyond this share of an integer type's range have very likely wrapped round.
_NEAR_OVERFLOW = 1 / 4


def migrate_formulas(document: dict[str, Any], read: Callable[[Any], Any]) -> None:
    """Give the document's factors and evaluators their fields. ``read`` decodes a plain value."""
    require(conforms(document.get("objects"), list[dict[str, Any]]), "it holds no objects")
    states: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    for entry in document["objects"]:
        if isinstance(entry.get("class"), str) and isinstance(entry.get("state"), dict):
            states[entry["class"]].append(entry["state"])
    for state in states["formula.Evaluator"]:
        state["mistakes"] = []
    # Version 1 looked a factor's columns up anew in every table.
    nodes = [node for state in states["formula.Design"] for node in state["columns"]["parts"][0]]
    nodes += [node for state in states["formula.Columns"] for node in state["names"]["parts"]]
    known = {read(node): node for node in nodes}
    # A model of a matrix has offsets, but keeps no names; and then `T` was a column, not TRUE.
    has_names = bool(states["formula.Design"] or states["term.Layout"])
    _name_members(document, states)
    for state in states["formula.Factor"]:
        labels = [state["text"]]
        if not state["is_column"]:
            tree = parse_expression(read(state["text"]), python_precedence=True)
            bound = Binder(known if has_names else _every_name(tree, document["needs"]))(tree)
            found = dict.fromkeys(node.label for node in walk(bound) if isinstance(node, Column))
            labels = [known.get(label, label) for label in found]
        state |= {"columns": {"type": "tuple", "parts": labels}, "legacy": True}


def _name_members(document: dict[str, Any], states: dict[str, list[dict[str, Any]]]) -> None:
    """A formula's ``pd.cut`` needed the module ``pd``, and now needs ``pd.cut``."""
    factors = [state for state in states.get("formula.Factor", []) if not state.get("is_column")]
    used = {t.text: None for state in factors for t in tokens(str(state.get("text")))}
    members = {
        root: [name for name in used if name.partition(".")[0] == root] or [root]
        for root in document["needs"]
    }
    for state in states.get("formula.Evaluator", []):
        roots = state.get("functions", {}).get("parts", [[]])[0]
        names = [name for root in roots for name in members.get(root, [root])]
        supplied = [{"type": "supplied", "parts": [name]} for name in names]
        state["functions"] = {"type": "dict", "parts": [names, supplied]}
    document["needs"] = [name for names in members.values() for name in names]


def _every_name(tree: Node, supplied: list[str]) -> list[Hashable]:
    names = [name.text for name in unknown_names(tree) if name.text not in supplied]
    return [*names, *(name for name in CONSTANTS if name not in ("True", "False", "None"))]


def finish_formulas(objects: list[Any], records: list[FitRecord]) -> None:
    """Convert what the evaluators learnt, and note the mistakes of factors that are safe."""
    factors = {
        item.text: item for item in objects if isinstance(item, Factor) and not item.is_column
    }
    for evaluate in (item for item in objects if isinstance(item, Evaluator)):
        evaluate.states = {
            text: _by_call(factors[text], learnt)
            for text, learnt in evaluate.states.items()
            if text in factors
        }
    for record in records:
        record.reading.evaluate.mistakes = list(dict.fromkeys(_mistakes(record)))


def _by_call(factor: Factor, learnt: dict[str, dict[Any, Any]]) -> dict[str, dict[str, Any]]:
    """What was learnt was kept under text in which ``_value_0`` stood for the first column."""
    stand_ins: dict[Node, Node] = {
        Name(f"_value_{j}"): Column(label) for j, label in enumerate(factor.columns)
    }

    def restored(node: Node) -> Node:
        if isinstance(node, Infix) and node.operators == ("^",):
            node = replace(node, operators=("**",))
        return stand_ins.get(node) or with_children(node, restored)

    def merged(state: dict[Any, Any]) -> dict[str, Any]:
        # `scale(bs(x))` kept a state for each column.
        parts = [part for key, part in state.items() if isinstance(key, int)]
        return (
            {key: np.array([part[key] for part in parts]) for key in parts[0]} if parts else state
        )

    states = {
        restored(parse_expression(text, python_precedence=True)): merged(state)
        for text, state in learnt.items()
    }
    calls = (node for node in walk(factor.tree) if isinstance(node, Call))
    return {printed(call): states[restored(call)] for call in calls if restored(call) in states}


def _mistakes(record: FitRecord) -> Iterator[str]:
    design, evaluate = record.reading.design, record.reading.evaluate
    table = (
        pd.DataFrame() if record.rows is None or record.rows.table is None else record.rows.table
    )
    used = [*record.reading.table_offsets, *record.factors()]
    if design is not None:
        used[:0] = (
            *design.formula.response,
            *design.formula.offsets,
            *filter(None, [design.named_offset]),
        )
        yield from filter(None, [_misread(design, table)])
    if not (record.has_coefficients or record.converged):
        yield _UNSETTLED
    for factor in used:
        if factor.is_column:
            continue
        if _is_misread(factor) or (
            factor.text in table and _looks_wrong(factor, table[factor.text])
        ):
            yield mistake(factor.text)
        elif set(factor.columns) <= set(table.columns):
            # The evaluator compares the two meanings, and warns if they differ.
            with suppress(ValueError), silenced(), recording() as notes:
                evaluate(factor, table)
            with silenced():
                by_batch = evaluate.depends_on_batch(factor, table)
            if by_batch or mistake(factor.text) in notes:
                yield mistake(factor.text)


def _misread(design: Design, table: pd.DataFrame) -> str | None:
    """The warning for a formula whose text says something else than what was fitted."""
    fitted = design.formula
    if fitted.text == "~ 1":  # It stood in for no formula.
        return None
    # The columns of weights were kept from the dot, but which they were is not stored.
    terms = {factor.text for term in fitted.terms for factor in term}
    reserved = [c for c in design.columns if isinstance(c, str) and c not in (*terms, "0", "1")]
    with suppress(ValueError), silenced(), recording():
        binomial = len(fitted.response) == 2
        meant = Formula.parse(fitted.text, design.columns, reserved, binomial=binomial)
        removed = {label for factor in meant.removed for label in factor.wanted}
        if _meaning(meant) == _meaning(fitted) and removed <= set(design.columns):
            if not _lacks_a_level(design, table):
                return None
    products = [":".join(str(factor.text) for factor in term) for term in fitted.terms]
    right = " + ".join([*products, *(factor.text for factor in fitted.offsets)]) or "1"
    left = " + ".join(str(factor.text) for factor in fitted.response)
    return (
        f"This model was fitted by distglm 0.1, which misread the formula {excerpt(fitted.text)}. "
        f"It goes on predicting as it was fitted, as {excerpt(f'{left} ~ {right}')} with Python's "
        "precedence and booleans as numbers. Fit it again to correct that."
    )


def _meaning(formula: Formula) -> tuple[Any, ...]:
    return (
        [factor.tree for factor in formula.response],
        {frozenset(factor.tree for factor in term) for term in formula.terms},
        {factor.tree for factor in formula.offsets},
        formula.intercept,
    )


def _lacks_a_level(design: Design, table: pd.DataFrame) -> bool:
    """Whether a boolean had a coefficient for TRUE alone, but needed two."""
    formula = design.formula

    def kind(factor: Factor) -> str:
        with suppress(ValueError):
            values = (
                table[[factor.text]] if factor.text in table else design.evaluate(factor, table)
            )
            return kind_of(values.iloc[:, 0])
        return "boolean" if _is_test(factor.tree) else "numeric"

    marginless = [
        factor
        for term in formula.terms
        for factor in term
        if len(term) > 1 and not formula.has_margin(term, factor)
    ]
    lone = set() if formula.intercept else {kind(t[0]) for t in formula.terms if len(t) == 1}
    lacks_intercept = "boolean" in lone and not lone & {"nominal", "ordinal"}
    return lacks_intercept or "boolean" in map(kind, marginless)


def _is_test(node: Node) -> bool:
    node = _inside_i(node)
    return isinstance(node, Infix) and node.level <= Level.COMPARISON


def _inside_i(node: Node) -> Node:
    is_wrapped = isinstance(node, Call) and called(node) == "I" and len(node.arguments) == 1
    return node.arguments[0] if isinstance(node, Call) and is_wrapped else node


def _is_misread(factor: Factor) -> bool:
    """What the text alone shows: another precedence, a base ignored, or tests added up."""
    for node in walk(factor.tree):
        if isinstance(node, Call) and called(node) in ONE_ARGUMENT and len(node.arguments) > 1:
            return True
        if isinstance(node, Infix) and node.operators[0] == "+":
            if all(map(_is_test, node.operands[:2])):
                return True
    try:
        return Binder(factor.columns)(parse_expression(factor.text)) != factor.tree
    except ValueError:
        return True


def _looks_wrong(factor: Factor, values: pd.Series) -> bool:
    """What a factor's values show, where a distance model kept those but not its columns."""
    node = _inside_i(factor.tree)
    if not isinstance(node, Infix | Prefix):
        return False
    symbols = set(node.operators if isinstance(node, Infix) else node.operator)
    if values.dtype.kind == "b":
        return bool(symbols & {"+", "-"})
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind not in "iu":
        return False
    if symbols & {"&", "|", "~"}:
        return not values.isin((0, 1)).all()
    return bool(values.astype(float).abs().max() > _NEAR_OVERFLOW * np.iinfo(values.dtype).max)
