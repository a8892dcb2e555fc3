"""Factors as columns, with all that one model has to remember to compute them again."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from distglm._core.messages import listing, quote, silenced, warn
from distglm._core.typing import Vector
from distglm._data.tables import numbers, require_columns
from distglm._formula import legacy
from distglm._formula.callers import from_caller
from distglm._formula.factor import Factor, joined, unknown_names
from distglm._formula.functions import FUNCTIONS, TERM_FUNCTIONS
from distglm._formula.groups import BAR
from distglm._formula.interpreter import Interpreter
from distglm._formula.memory import Sight, UnlearntError
from distglm._formula.printer import printed
from distglm._formula.python import OtherRowsError, from_numpy, require_rowwise
from distglm._formula.safety import require_safe
from distglm._formula.spellings import CONTRASTS, SYMBOLS, advice_on_function
from distglm._formula.tree import Column, Infix, Literal, Name, Node, called, walk
from distglm._formula.values import Combined, Value, varies
from distglm.exceptions import DataWarning


@dataclass
class Evaluator:
    """Evaluates factors. The first table that a factor meets is its training data."""

    #: The caller's functions, by the names that the formula gives them.
    functions: dict[str, Any] = field(default_factory=dict)
    #: For each factor's text, what ``scale``, ``median`` and their kin learnt, by their text.
    states: dict[str, dict[str, dict[Any, Any]]] = field(default_factory=dict)
    #: True if the formula came from a file, and so may not reach all of Python.
    restricted: bool = False
    #: True if the rows are a Dask frame's, of which no one table is all.
    partitioned: bool = False
    #: What loading warns of, where a file of version 1 was fitted under a mistaken meaning.
    mistakes: list[str] = field(default_factory=list)

    def __call__(self, factor: Factor, table: pd.DataFrame) -> pd.DataFrame:
        """The factor's column or columns."""
        if factor.is_column and len(factor.columns) > 1:
            require_columns(table, factor.columns)
            return table[list(factor.columns)]
        if factor.is_column:
            require_columns(table, [factor.text])
            return table[factor.text].to_frame(factor.text)
        require_columns(table, factor.columns)
        if self.restricted:
            require_safe(factor.tree, self.functions)
        if factor.text in self.states:
            return self._evaluated(factor, table, self.states[factor.text], Sight.PART)
        self.check(factor, table)
        return self._learn(factor, table, Sight.PART if self.partitioned else Sight.ALL)

    def total(self, factors: Iterable[Factor], table: pd.DataFrame) -> Vector:
        """The sum of factors that are each one column of numbers."""
        total = np.zeros(len(table))
        for factor in factors:
            values = self(factor, table)
            if values.shape[1] != 1:
                raise ValueError(f"{factor.text} must be one column, not {values.shape[1]}.")
            total += numbers(values.iloc[:, 0], finite=False)
        return total

    def depends_on_batch(self, factor: Factor, table: pd.DataFrame) -> bool:
        """Whether a factor that version 1 let through would now be refused for that."""
        try:
            self._evaluated(factor, table, self.states.get(factor.text, {}), Sight.PART, True)
        except ValueError as error:
            return isinstance(error.__cause__, OtherRowsError)
        return False

    def check(self, factor: Factor, table: pd.DataFrame) -> None:
        """Refuse a name that is no column, constant or function, and keep the caller's."""
        calls = set(map(called, walk(factor.tree)))
        for node in walk(factor.tree):
            if (name := called(node)) is not None:
                self._check_function(name)
            elif isinstance(node, Name) and node.text.startswith("contr."):
                raise ValueError(f"The formula cannot use {node.text}. {CONTRASTS}")
            elif isinstance(node, Name) and node.text.startswith("np."):
                if from_numpy(node.text, is_called=node.text in calls) is None:
                    raise ValueError(f"The formula uses {node.text}, which NumPy does not have.")
            elif isinstance(node, Infix) and "||" in node.operators:
                raise ValueError(f"In {factor.text}, || is out of place. {SYMBOLS['||']}")
            elif isinstance(node, Infix) and not factor.legacy:
                _warn_of_numbers_in_logic(node)
        for node in unknown_names(factor.tree):
            if "." not in node.text or not self._adopt(node.text, is_called=False):
                require_columns(table, [node.text])

    def prepare_partitions(
        self, factor: Factor, empty: pd.DataFrame, distinct: Callable[[], pd.DataFrame]
    ) -> None:
        """Make a factor ready for a Dask frame's partitions, which cannot learn apart.

        ``empty`` has the frame's columns. ``distinct`` gives each different row of the factor's
        columns once, and is called only if the factor has levels to learn.
        """
        self.partitioned = True
        require_columns(empty, factor.columns)
        self.check(factor, empty)
        try:
            with silenced():
                self._evaluated(factor, empty, {}, Sight.TYPES)
        except ValueError as error:
            # Any other fault may be one of having no rows; if it is not, the partitions raise it.
            if isinstance(cause := error.__cause__, UnlearntError):
                if cause.needs > Sight.LEVELS:
                    raise
                self._learn(factor, distinct(), Sight.LEVELS)

    def _check_function(self, name: str) -> None:
        if self._adopt(name) or name in FUNCTIONS or name.startswith("np."):
            return
        if name == BAR:
            raise ValueError("A random effect such as (1 | g) is a term of a GAM (--model gam).")
        if name in TERM_FUNCTIONS:
            raise ValueError(
                f"{name}() is a whole term of a GAM (--model gam), and has no use here."
            )
        advice = advice_on_function(name, [*FUNCTIONS, *TERM_FUNCTIONS])
        raise ValueError(f"The formula uses an unknown function {quote(name)}. {advice}")

    def _adopt(self, name: str, is_called: bool = True) -> bool:
        """Whether the caller has ``name``, which is then kept."""
        if not (self.restricted or name in self.functions):
            if (found := from_caller(name, is_called)) is not None:
                self.functions[name] = found
        return name in self.functions

    def _learn(self, factor: Factor, table: pd.DataFrame, sight: Sight) -> pd.DataFrame:
        state: dict[str, dict[str, Any]] = {}
        result = self._evaluated(factor, table, state, sight, probing=True)
        self.states[factor.text] = state
        return result

    def _evaluated(
        self,
        factor: Factor,
        table: pd.DataFrame,
        state: dict[str, dict[str, Any]],
        sight: Sight,
        probing: bool = False,
    ) -> pd.DataFrame:
        def again(rows: pd.DataFrame) -> pd.DataFrame:
            with silenced():
                return self._evaluated(factor, rows, state, Sight.PART)

        kind = legacy.LegacyInterpreter if factor.legacy else Interpreter
        interpreter = kind(table, self.functions, state, sight)
        try:
            result = _columns(factor, interpreter, table)
            if probing and interpreter.used_python:
                require_rowwise(again, table, factor.columns, result)
        except MemoryError:
            raise
        # The caller's functions, NumPy and pandas may raise anything.
        except Exception as error:
            reason = self._reason(error, factor)
            raise ValueError(f"Cannot evaluate {factor.text} in the formula: {reason}.") from error
        if not factor.legacy:
            return result
        result = legacy.with_gaps(factor, table, result)
        if not self.mistakes:
            self._warn_if_mistaken(factor, table, state, result)
        return result

    def _reason(self, error: Exception, factor: Factor) -> str:
        reason = str(error).rstrip(".")
        if self.partitioned and isinstance(error, UnlearntError):
            return "on a Dask frame it would learn from each partition apart. Compute it first"
        hidden = FUNCTIONS.keys() & self.functions.keys() & set(map(called, walk(factor.tree)))
        if hidden:
            reason += f". Note that your own {listing(sorted(hidden))} hides the formula's"
        is_plain = isinstance(error, ValueError | TypeError)
        return reason if is_plain else f"{type(error).__name__}: {reason}"

    def _warn_if_mistaken(
        self, factor: Factor, table: pd.DataFrame, state: dict[str, Any], result: pd.DataFrame
    ) -> None:
        """A file may keep no rows that show the mistake, so that only new rows can."""
        differs = False
        # What cannot be evaluated under today's meaning cannot be compared with it.
        with suppress(Exception), silenced():
            # Version 1 kept no levels, so those of these rows serve, in a copy of the state.
            interpreter = Interpreter(table, self.functions, deepcopy(state), Sight.LEVELS)
            differs = legacy.differs(result, _columns(factor, interpreter, table))
        if differs:
            warn(mistake(factor.text), DataWarning)


def mistake(text: str) -> str:
    """The warning for a factor whose arithmetic in version 1 was not that of its text."""
    return (
        f"This model was fitted by distglm 0.1, which computed {text} wrongly. "
        "It goes on predicting as it was fitted. Fit it again to correct that."
    )


def constant(tree: Node) -> Any:
    """The value of an expression that has no columns and none of the caller's functions."""
    names = [name for node in walk(tree) if (name := called(node)) is not None]
    own = all(name in FUNCTIONS or name.startswith("np.") for name in names)
    if not own or any(unknown_names(tree)) or any(isinstance(n, Column) for n in walk(tree)):
        raise ValueError("It is not a constant.")
    try:
        with np.errstate(all="ignore"):
            value = Interpreter(pd.DataFrame(), {}, {}, Sight.PART).value(tree)
    except Exception as error:
        raise ValueError(error) from error
    if isinstance(value, Combined):
        return list(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def side_by_side(
    evaluate: Evaluator, factors: Iterable[Factor], table: pd.DataFrame
) -> pd.DataFrame:
    """The factors' columns as one table."""
    return pd.concat([evaluate(factor, table) for factor in joined(list(factors))], axis=1)


def _columns(factor: Factor, interpreter: Interpreter, table: pd.DataFrame) -> pd.DataFrame:
    # log(0) and the like are reported by column and row, once they are values.
    with np.errstate(all="ignore"):
        value: Value = interpreter.value(factor.tree)
    if not varies(value):
        if factor.function != "offset" or not isinstance(value, int | float):
            raise ValueError("it is a constant, and does not give one value for each row")
        value = pd.Series(float(value), table.index)
    if isinstance(value, pd.Series):
        return value.to_frame(factor.text)
    return value.set_axis([f"{factor.text}[{j + 1}]" for j in range(value.shape[1])], axis=1)


def _warn_of_numbers_in_logic(node: Infix) -> None:
    """``k == 1 | 2`` and ``flags & 4`` are sound in R, and hardly ever what is meant."""
    constants = [part.value for part in node.operands if isinstance(part, Literal)]
    if node.operators[0] in ("&", "|") and any(not isinstance(c, str) for c in constants):
        warn(
            f"As in R, {printed(node)} takes any number but 0 as TRUE. For one of several values "
            "write x %in% c(1, 2), and for bits np.bitwise_and(x, 4).",
            DataWarning,
        )
