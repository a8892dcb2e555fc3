"""Formulas: parsed by formulaic, and evaluated factor by factor so that columns keep their type."""

import ast
import re
import sys
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula as ParsedFormula
from formulaic.errors import FormulaicError
from formulaic.utils.stateful_transforms import stateful_eval

from distglm._expressions import FUNCTIONS, LEARNING, TERM_FUNCTIONS, require_allowed
from distglm._messages import suggestion
from distglm._tables import numbers, require_columns
from distglm._typing import Vector

_BACKTICKED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`([^`]*)`|\^""")


@dataclass(frozen=True)
class Factor:
    """A column's name, or a Python expression of columns."""

    #: An array's columns are named by their positions.
    text: Any
    is_column: bool = False

    @classmethod
    def named(cls, text: Any, columns: Collection[Hashable]) -> "Factor":
        """What an argument such as ``weights="years"`` or ``offset="log(years)"`` means."""
        return cls(text, is_column=text in columns or not re.search(r"[(*/+]|^-", str(text)))

    def functions(self, available: Iterable[Hashable]) -> set[str]:
        """The functions and modules that it calls on."""
        return set() if self.is_column else _resolve(self, available)[1].functions

    def columns(self, available: Iterable[Hashable]) -> list[str]:
        """The columns that it names, whether or not they are available."""
        return [self.text] if self.is_column else list(_resolve(self, available)[1].columns)

    def tree(self) -> tuple[ast.expr, dict[str, str]]:
        """The expression with backticked names replaced, and what the stand-ins stand for."""
        aliases: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            if match[2] is None:
                # As in R; Python's exclusive or is never what a formula means.
                return "**" if match[0] == "^" else match[0]
            aliases[name := f"_column_{len(aliases)}"] = match[2]
            return name

        text = f"`{self.text}`" if self.is_column else self.text
        try:
            return ast.parse(_BACKTICKED.sub(alias, text).strip(), mode="eval").body, aliases
        except SyntaxError as error:
            raise ValueError(f"Cannot read the expression {text!r}: {error.msg}.") from None

    @property
    def function(self) -> str | None:
        """The name of the outermost call, if the expression is one."""
        node = None if self.is_column else self.tree()[0]
        return (
            node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
        )


class _Names(ast.NodeTransformer):
    """Sorts an expression's names into columns and functions, so that one cannot hide the other."""

    def __init__(self, aliases: dict[str, str], available: Iterable[Hashable]) -> None:
        self._aliases = aliases
        self._available = set(available)
        self.columns: dict[str, str] = {}
        self.functions: set[str] = set()

    def _is_column(self, name: str) -> bool:
        return name in self._available

    def _column(self, name: str) -> ast.Name:
        return ast.Name(self.columns.setdefault(name, f"_value_{len(self.columns)}"), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._column(self._aliases.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if self._is_column(dotted := ast.unparse(node)):
            return self._column(dotted)
        root = dotted.partition(".")[0]
        if root.isidentifier() and root not in self._aliases and not self._is_column(root):
            self.functions.add(root)
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        self.functions.add(node.func.id)
        node.args = [self.visit(argument) for argument in node.args]
        if node.func.id in TERM_FUNCTIONS and node.func.id != "C":
            # A term's options are constants and penalties; only `by` names a column.
            node.keywords = [keyword for keyword in node.keywords if keyword.arg == "by"]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


def _resolve(factor: Factor, available: Iterable[Hashable]) -> tuple[ast.expr, _Names]:
    """The factor's expression in terms of stand-ins, and the columns and functions it uses."""
    tree, aliases = factor.tree()
    names = _Names(aliases, available)
    return names.visit(tree), names


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each term is a product of factors."""

    text: str
    response: tuple[Factor, ...]
    terms: tuple[tuple[Factor, ...], ...]
    offsets: tuple[Factor, ...]
    intercept: bool

    @classmethod
    def parse(
        cls, text: str, columns: Iterable[Hashable], reserved: Iterable[str] = ()
    ) -> "Formula":
        """``.`` stands for the columns that neither the response nor ``reserved`` uses."""
        columns = list(columns)
        response, terms = _sides(text, [])
        offsets = tuple(term[0] for term in terms if term[0].function == "offset")
        used = {name for f in (*response, *offsets) for name in f.columns(columns)}
        free = [
            name for name in columns if isinstance(name, str) and name not in {*used, *reserved}
        ]
        _, terms = _sides(text, free)
        one = (Factor("1"),)
        kept = tuple(term for term in terms if term != one and term[0] not in offsets)
        if any(f.function == "offset" for term in terms if len(term) > 1 for f in term):
            raise ValueError(f"In {text!r}, offset() must stand alone, not in an interaction.")
        return cls(text, response, kept, offsets, one in terms)

    def columns(self, available: Iterable[Hashable]) -> list[str]:
        """Every column that the formula names, whether or not it is available."""
        available = list(available)
        return list(dict.fromkeys(name for f in self.factors for name in f.columns(available)))

    @property
    def factors(self) -> list[Factor]:
        """Those of the response, the offsets and the terms."""
        return [*self.response, *self.offsets, *(factor for term in self.terms for factor in term)]


def _sides(text: str, dot: list[str]) -> tuple[tuple[Factor, ...], list[tuple[Factor, ...]]]:
    context = {"__formulaic_variables_available__": dot}
    try:
        parsed = ParsedFormula(text, _context=context, _ordering="none")
        left, right = getattr(parsed, "lhs", ()), getattr(parsed, "rhs", parsed)
        response, terms = (
            [
                tuple(Factor(f.expr, f.eval_method.value == "lookup") for f in t.factors)
                for t in side
            ]
            for side in (left, right)
        )
    except (FormulaicError, SyntaxError, AttributeError) as error:
        reason = "it has several parts" if isinstance(error, AttributeError) else str(error)
        raise ValueError(
            f"Cannot read the formula {text!r}: {reason.splitlines()[0].rstrip('.')}. Put "
            "backticks round a name that has spaces or symbols."
        ) from None
    if any(len(term) > 1 for term in response):
        raise ValueError(f"In {text!r}, write arithmetic on the response inside I(...).")
    return tuple(term[0] for term in response), terms


@dataclass
class Evaluator:
    """Evaluates factors, remembering what ``scale``, ``poly`` and their kin learned at first."""

    #: The user's own functions, found where the formula was written.
    functions: dict[str, Any] = field(default_factory=dict)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: True if the formula came from a file, and so may not be trusted with all of Python.
    restricted: bool = False

    def __call__(self, factor: Factor, table: pd.DataFrame) -> pd.DataFrame:
        """The factor's column or columns."""
        if factor.is_column:
            require_columns(table, [factor.text])
            return table[factor.text].to_frame(factor.text)
        tree, names = _resolve(factor, table.columns)
        if self.restricted:
            require_allowed(tree, factor.text, self.functions, resolved=True)
        require_columns(table, list(names.columns))
        if names.functions & set(LEARNING):
            complete = table[list(names.columns)].notna().all(axis=1).to_numpy()
            if complete.any() and not complete.all():
                # One missing value would spoil the mean or the knots for every row.
                part = self(factor, table[complete]).set_axis(np.flatnonzero(complete))
                return part.reindex(range(len(table))).set_axis(table.index)
        scope = {alias: table[name] for name, alias in names.columns.items()}
        scope.update({name: self._function(name) for name in names.functions})
        first, state = factor.text not in self.states, self.states.setdefault(factor.text, {})
        try:
            # log(0) and the like are reported by column and row, once they are values.
            with np.errstate(all="ignore"):
                value = stateful_eval(ast.unparse(tree), scope, {}, state, None)
            result = _as_columns(getattr(value, "__wrapped__", value), factor.text, table.index)
        except Exception as error:
            raise ValueError(f"Cannot evaluate {factor.text} in the formula: {error}") from error
        if any(isinstance(node, ast.Compare) for node in ast.walk(tree)):
            # A comparison with a missing value is unknown, not false.
            known = table[list(names.columns)].notna().all(axis=1).to_numpy()
            result = (
                result
                if known.all()
                else result.convert_dtypes().where(pd.Series(known, result.index), axis=0)
            )
        if first:
            self._require_rowwise(factor, table, result)
        return result

    def _require_rowwise(self, factor: Factor, table: pd.DataFrame, result: pd.DataFrame) -> None:
        rows = np.flatnonzero(result.notna().all(axis=1))[-2:]
        if len(rows) and all(dtype.kind in "fiub" for dtype in result.dtypes):
            alone, together = (
                part.to_numpy(float, na_value=np.nan)
                for part in (self(factor, table.iloc[rows]), result.iloc[rows])
            )
            if not np.allclose(
                alone, together, rtol=1e-8, atol=1e-12 * np.abs(np.nan_to_num(together)).max()
            ):
                raise ValueError(
                    f"A row's value of {factor.text} depends on the other rows, so new rows could "
                    "not be predicted. Use center() or scale(), or compute the column beforehand."
                )

    def total(self, factors: Iterable[Factor], table: pd.DataFrame) -> Vector:
        """The sum of numeric factors."""
        return sum(
            (numbers(self(f, table).iloc[:, 0], finite=False) for f in factors),
            np.zeros(len(table)),
        )

    def _function(self, name: str) -> Any:
        if name in FUNCTIONS:
            return FUNCTIONS[name]
        if name not in self.functions:
            self.functions[name] = _from_caller(name)
        found = self.functions[name]
        # A module is kept by name, since it cannot be pickled.
        return import_module(found) if isinstance(found, str) and not self.restricted else found


def side_by_side(
    evaluate: Evaluator, factors: Iterable[Factor], table: pd.DataFrame
) -> pd.DataFrame:
    """The factors' columns as one table."""
    return pd.concat([evaluate(factor, table) for factor in factors], axis=1)


def _from_caller(name: str) -> Any:
    frame: Any = sys._getframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").split(".")[0] not in (
            "distglm",
            "sklearn",
            "joblib",
        ):
            found = frame.f_locals.get(name, frame.f_globals.get(name))
            if callable(found) or isinstance(found, ModuleType):
                return found.__name__ if isinstance(found, ModuleType) else found
            break
        frame = frame.f_back
    if name in TERM_FUNCTIONS:
        raise ValueError(f"{name}() is a whole term of a GAM (--model gam), and has no use here.")
    raise ValueError(
        f"The formula uses an unknown function {name!r}. {suggestion(name, FUNCTIONS)}"
    )


def _as_columns(value: Any, name: str, index: pd.Index) -> pd.DataFrame:
    if isinstance(value, dict):
        value = np.column_stack([v for k, v in value.items() if not str(k).startswith("__")])
    if np.ndim(value) == 2:
        columns = pd.DataFrame(value).set_axis(index)
        return columns.set_axis([f"{name}[{j + 1}]" for j in range(columns.shape[1])], axis=1)
    if np.ndim(value) != 1:
        raise ValueError("it does not give one value for each row")
    return pd.Series(value).set_axis(index).to_frame(name)
