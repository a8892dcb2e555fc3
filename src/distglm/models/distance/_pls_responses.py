"""PLS of several responses at once: its record, and the step that makes it."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from distglm._core.messages import listing, quote, suggestion
from distglm._core.typing import Data, Matrix, Vector
from distglm._inputs.names import response_names
from distglm._inputs.response import NO_SHARED_OFFSET, RowIndex
from distglm.families import Gaussian
from distglm.families._base import Response
from distglm.inference._record import NoRowsError, RowResults
from distglm.inference._summary import Facts, Table, figure, percentage
from distglm.models.distance._pls import PLSRecord, Prepared
from distglm.models.distance._pls_shared import Shared, SharedRecord


class SeveralResponsesError(ValueError, AttributeError):
    """What only a model of one response has was asked of a model of several."""


@dataclass(frozen=True)
class ResponseRows:
    """`RowResults` for a ``y`` of shape (n, q)."""

    labels: pd.Index
    y: Matrix
    weights: Vector
    table: pd.DataFrame | None
    dropped: pd.Index | None


@dataclass(frozen=True, kw_only=True)
class ResponsesRecord(SharedRecord):
    """``coef`` has a column for each response. The deviances are sums over the responses."""

    has_one_response: ClassVar[bool] = False

    responses: list[Hashable]
    #: Each response's weighted sum of squares: of the residuals, and about its mean.
    deviances: Vector
    null_deviances: Vector
    #: In place of ``rows``, which are for one response. None if saved without them.
    response_rows: ResponseRows | None

    def refuse(self) -> NoReturn:
        """Rather than answer for one of the responses alone."""
        raise SeveralResponsesError(
            f"This needs a model of one response, but the DBPLS has {listing(self.responses)}. Fit "
            "a DBPLS to each. The summary has each response's errors, and so has "
            "dg.inference.cross_validate."
        )

    @property
    def per_row(self) -> NoReturn:
        self.refuse()

    @property
    def dispersion(self) -> NoReturn:
        self.refuse()

    def linearise(self) -> NoReturn:
        self.refuse()

    @property
    def outputs(self) -> pd.Index:
        return pd.Index(self.responses, tupleize_cols=False)

    @property
    def training_weights(self) -> Vector:
        if self.response_rows is None:
            raise NoRowsError
        return self.response_rows.weights

    @property
    def training_scores(self) -> Matrix:
        if self.row_scores is None:
            raise NoRowsError
        return self.row_scores

    @cached_property
    def each(self) -> dict[Hashable, PLSRecord]:
        """Each response's regression on the shared components, for its residuals and plots."""
        return {name: self._part(j) for j, name in enumerate(self.responses)}

    def of_response(self, name: Hashable) -> PLSRecord:
        """One of `each`, or an error that lists them."""
        if name not in self.each:
            raise ValueError(f"No response is called {quote(name)}. {suggestion(name, self.each)}")
        return self.each[name]

    def _part(self, j: int) -> PLSRecord:
        rows = None
        if (kept := self.response_rows) is not None:
            scores, weights = self.training_scores, kept.weights
            response = Response(kept.y[:, j], weights, np.zeros(len(weights)))
            eta = self.coef[0, j] + scores @ self.coef[1:, j]
            leverage = weights / weights.sum() * (1 + np.vecdot(scores, scores))
            rows = RowResults(
                kept.labels, response, eta, weights, kept.table, kept.dropped, leverage
            )
        names = replace(self.names, response=str(self.responses[j]))
        selection = self.selection.iloc[:, :0]
        if self.chosen_by == "cv":
            errors = self.selection[rmse_column(self.responses[j])] ** 2
            selection = selection.assign(cv=errors, cv_std_error=np.nan)
        changes: dict[str, Any] = {
            "selection": selection,
            "reading": replace(self.reading, names=names),
            "coef": self.coef[:, [j]],
            "scores": {"deviance": float(self.deviances[j])},
            "pearson": float(self.deviances[j]),
            "null_deviance": float(self.null_deviances[j]),
            "rows": rows,
        }
        return PLSRecord(**{f.name: getattr(self, f.name) for f in fields(PLSRecord)} | changes)

    def new_rows(self, X: Data, offset: Data) -> tuple[Any, RowIndex, Vector]:
        found = super().new_rows(X, offset)
        if found[2].any():
            raise ValueError(NO_SHARED_OFFSET)
        return found

    def in_order(self, rows: RowIndex, y: Data) -> pd.DataFrame:
        """New rows' responses in the fit's order: by name if both have names, else by position."""
        if y is None:
            raise ValueError("This model requires y to be passed, but the target y is None.")
        table = rows.table("y", y)
        names = response_names(self.reading.design, table)
        are_named = all(isinstance(name, str) for name in (*names, *self.responses))
        are_named |= hasattr(y, "columns") and set(names) == set(self.responses)
        if len(names) != len(self.responses) or (are_named and set(names) != set(self.responses)):
            raise ValueError(
                f"y has the columns {listing(names)}, but the model's responses are "
                f"{listing(self.responses)}."
            )
        return table.set_axis(names, axis=1)[self.responses] if are_named else table

    def without_rows(self) -> Self:
        return replace(super().without_rows(), response_rows=None)

    def structure(self) -> Facts:
        facts = super().structure()
        if "CV error" in facts:
            facts["CV error is"] = "the mean, over the responses, of squared error / variance"
        return facts

    def tables(self) -> list[Table]:
        lines = {}
        for name, part in self.each.items():
            line = {
                "Std. dev.": figure(np.sqrt(part.null_deviance / self.information), 4),
                "RMSE": figure(np.sqrt(part.deviance / self.information), 4),
                "Explained": percentage(part.deviance_explained),
            }
            if self.chosen_by == "cv":
                error = self.selection.loc[self.rank, rmse_column(name)]
                share = error**2 * self.information / (part.null_deviance or np.nan)
                line |= {"CV RMSE": figure(error, 4), "CV explained": percentage(1 - share)}
            lines[str(name)] = line
        return [Table("Responses", pd.DataFrame.from_dict(lines, "index")), *super().tables()]

    def attributes(self) -> dict[str, Any]:
        parts = [part.attributes() for part in self.each.values()]
        found = parts[0] | {"explained_response": self.shares, "selection": self.selection}
        for name in ("deviance", "null_deviance", "deviance_explained", "dispersion"):
            found[name] = pd.Series([part[name] for part in parts], self.outputs)
        for name in {"y", "fitted_values", "variance"} & set(found):
            found[name] = np.column_stack([part[name] for part in parts])
        return found


def rmse_column(response: Hashable) -> str:
    """The column of ``selection_`` with a response's cross-validated root mean squared error."""
    return f"rmse[{response}]"


def fit_responses(prepared: Prepared, size: int | None, is_chosen: bool) -> ResponsesRecord:
    """Find the shared components, and regress each response on them."""
    training = prepared.training
    everyone, response, names = training.everyone, training.response, training.responses
    shared = Shared.of(prepared, response.y, size, is_chosen)
    residuals = response.y - shared.coef[0] - shared.axes.scores() @ shared.coef[1:]
    deviances = response.weights @ residuals**2
    null_deviances = shared.variances * response.weights.sum()
    selection = shared.selection
    if shared.errors is not None:
        columns = list(map(rmse_column, names))
        selection = selection.join(pd.DataFrame(np.sqrt(shared.errors), selection.index, columns))
    table = training.X if isinstance(training.X, pd.DataFrame) else None
    rows = ResponseRows(training.rows.labels, everyone.y, everyone.weights, table, training.dropped)
    shown = replace(training.reading.names, response=", ".join(map(str, names)))
    common = shared.fields()
    common["reading"] = replace(training.reading, names=shown)
    return ResponsesRecord(
        **common,
        family=Gaussian(),
        coef=shared.coef,
        edf=len(shared.coef),
        scores={"deviance": float(deviances.sum())},
        null_deviance=float(null_deviances.sum()),
        pearson=float(deviances.sum()),
        selection=selection,
        converged=True,
        rows=None,
        responses=list(names),
        deviances=deviances,
        null_deviances=null_deviances,
        response_rows=rows,
    )
