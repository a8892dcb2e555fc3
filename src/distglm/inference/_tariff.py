"""A model as a tariff: a base rate, and a relativity for each level of each rating factor."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsmr

from distglm._core.activity import reported
from distglm._core.arguments import flag, integer
from distglm._core.messages import listing, quote, suggestion, warn
from distglm._core.typing import Data, Indices, Vector
from distglm._data.levels import codes
from distglm._data.tables import as_table, kind_of
from distglm.exceptions import ConvergenceWarning, DataWarning, DistGLMWarning
from distglm.inference._classes import records_of
from distglm.inference._held_out import exposed_rows
from distglm.inference._linearised import probability
from distglm.inference._rating_factors import RatingFactor, rating_factor
from distglm.inference._record import FitRecord
from distglm.inference._resampling import Bootstrap, draws_of
from distglm.inference._tariff_contrasts import Contrasts, categories_of, steps_of, tables_of
from distglm.terms._layout import Layout

#: By link, the names of the first line and of the column of factors.
_WORDS = {"log": ("(base rate)", "relativity"), "logit": ("(base odds)", "odds_ratio")}
#: More cells than this in the table of an interaction are a mistake, and would take minutes.
_MOST_CELLS = 20_000
#: Bands that move the portfolio's total by more than this share are worth a warning.
_OFF_BALANCE = 0.02
#: Of the least squares for an approximate tariff: far below the digits that anyone quotes.
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class _Portfolio:
    """The rows that give the levels their exposure."""

    table: pd.DataFrame
    exposure: Vector
    #: The model's linear predictor, without the offset.
    eta: Vector


@dataclass(frozen=True)
class _Table:
    """The cells of no factor (the base rate), of one, or of an interaction."""

    factors: list[RatingFactor]

    @property
    def name(self) -> str:
        return ":".join(str(factor.column) for factor in self.factors)

    @property
    def size(self) -> int:
        return int(np.prod([len(factor) for factor in self.factors]))

    @property
    def cells(self) -> Indices:
        """Each cell's level of each factor, (size, factors)."""
        shape = [len(factor) for factor in self.factors]
        return np.indices(shape).reshape(len(shape), self.size).T

    def codes(self, n: int) -> Indices:
        """The cell of each of the ``n`` rows."""
        found = np.zeros(n, np.intp)
        for factor in self.factors:
            found = found * len(factor) + factor.codes
        return found


@reported("Finding relativities")
def relativities(
    model: Any,
    X: Data = None,
    *,
    bands: int | Mapping[Hashable, Any] | None = None,
    base: Mapping[Hashable, Any] | None = None,
    level: float = 0.95,
    sample_weight: Data = None,
    offset: Data = None,
    exposure: Data = None,
    bootstrap: Bootstrap | None = None,
    approximate: bool = False,
) -> pd.DataFrame:
    """The model as a tariff: a base rate, and a relativity for each level of each column.

    The base rate times a row's relativities is the model's prediction without any offset. Numbers
    are cut into bands, and a band is priced at its ``value``, the median of its exposure. So the
    product is exact for a row that has those values, and for any row if no number is banded.

    All the terms of one column, such as ``age + log(age)``, make one factor. Terms that join two
    or three columns, such as ``s(age, by=fuel)``, add a table named ``age:fuel``. Its entry is one
    more multiplier, and is 1 wherever either column is at its base.

    Parameters
    ----------
    model : fitted model
        A `GAM` with a log link. With a logit link the table has odds and odds ratios.
    X : data frame, optional
        The rows from which to take levels, bands and exposures; by default the training rows.
        Needed if the model keeps none.
    bands : int or dict, optional
        A number of bands of about equal exposure; or, for some columns, that number or a list of
        edges. A band includes its lower edge. The default is 20. A column with no more values
        than bands is listed in full, and categories such as ``C(x)`` and ``cut(x)`` are kept.
    base : dict, optional
        For some columns, the base level, or a number in the base band. By default it is the one
        with most exposure, but not that of missing values.
    level : float, default=0.95
    sample_weight, offset, exposure
        As for `lift_table`. The first two are of ``X``.
    bootstrap : Bootstrap, optional
        From `bootstrap` of this model, for percentile intervals. A lasso has no others.
    approximate : bool, default=False
        Give the tariff of single factors that is nearest to the model, without intervals. It is
        the only kind that a distance or adaptive model has. It is fitted to the model's linear
        predictors by least squares, weighted by exposure, and scaled to the model's total.

    Returns
    -------
    DataFrame
        ``factor``, ``level``, ``value``, ``relativity`` (or ``odds_ratio``), ``lower``, ``upper``,
        ``exposure`` and ``is_base``. The first line is the base rate. Intervals are those of the
        contrast with the base.

        ``attrs["balance"]`` is the tariff's total over the rows divided by the model's, and
        ``attrs["error"]`` the sum of the rows' absolute differences, divided by the same.
    """
    record = _checked_record(model)
    level, approximate = probability("level", level), flag("approximate", approximate)
    layout: Layout | None = getattr(record, "layout", None)
    if layout is None and not approximate:
        raise ValueError(
            f"The rate of this {record.name} need not be a product of one factor for each column. "
            "Pass approximate=True for the nearest tariff and its error, or fit a GAM."
        )
    if approximate and bootstrap is not None:
        raise ValueError("An approximate tariff has no intervals, so bootstrap does not apply.")
    rows = _portfolio(record, layout, X, sample_weight, offset, exposure)
    wanted: list[tuple[Hashable, ...]]
    if layout is None:
        wanted = [(name,) for name in rows.table.columns]
    elif approximate:
        read = (name for b in layout.blocks if b.names for f in b.factors for name in f.columns)
        wanted = [(name,) for name in dict.fromkeys(read)]
    else:
        wanted = tables_of(layout)
    factors = _factors([each[0] for each in wanted if len(each) == 1], rows, layout, bands, base)
    tables = [_Table([factors[name] for name in columns]) for columns in [(), *wanted]]
    if approximate:
        prices = _nearest(record, tables, rows)
    else:
        draws = None if bootstrap is None else draws_of(bootstrap, record)
        prices = _exact(Contrasts(record, rows.table, factors, level, draws), tables)
    words = _WORDS[record.family.link.name]
    lines = [_lines(*pair, rows.exposure, words) for pair in zip(tables, prices, strict=True)]
    tariff = pd.concat(lines, ignore_index=True).infer_objects()
    tariff.attrs = _agreement(record, tables, prices, rows, approximate)
    return tariff


def _checked_record(model: Any) -> FitRecord:
    record, *others = records_of(model)
    if others or record.coef.shape[1] > 1:
        raise ValueError(
            "A tariff is of one rate, and this model has several classes or responses. Fit a "
            "model of the one that matters."
        )
    if record.family.link.name not in _WORDS:
        raise ValueError(
            f"Under the {record.family.link} link, effects do not multiply, so there are no "
            f"relativities. Fit with link={record.family.safe_link!r}."
        )
    return record


def _portfolio(
    record: FitRecord, layout: Layout | None, X: Data, weights: Data, offset: Data, exposure: Data
) -> _Portfolio:
    if X is None and record.rows is None:
        raise ValueError(
            "The model keeps no training rows, so pass a table as X, from which to take the levels "
            "and their exposure. A sample will do."
        )
    if X is None and not (weights is None and offset is None):
        raise ValueError("sample_weight and offset describe the rows of X, which is not given.")
    if (metric := getattr(record, "metric", None)) is not None and metric.reads_matrix:
        raise ValueError("A model that was fitted on a matrix has no columns to be rating factors.")
    rows, sizes = exposed_rows(record, X, weights, offset, exposure)
    if X is None:
        table, used = rows.X, sizes > 0
        eta = record.per_row.eta[used] - rows.shift[used]
    else:
        table, used = rows.located if layout else _predictors(record, rows.X), sizes > 0
        eta = record.linear_predictors(rows.located)[used, 0]
    if table is None:
        raise ValueError("The model keeps no table of predictors to be rating factors.")
    if not used.any():
        raise ValueError("No row has a positive exposure.")
    return _Portfolio(table[used], sizes[used], eta)


def _predictors(record: FitRecord, X: Data) -> pd.DataFrame:
    """The columns that a distance model measures, as it keeps those of its training rows."""
    if (design := record.reading.design) is not None:
        return design.predictors(as_table(X))
    return record.reading.columns.select(X, record.name)


def _factors(
    names: list[Hashable], rows: _Portfolio, layout: Layout | None, bands: Any, base: Any
) -> dict[Hashable, RatingFactor]:
    for_all = integer("bands", bands) if isinstance(bands, Real) else None
    bands, base = (
        _by_column("bands", None if for_all else bands, names),
        _by_column("base", base, names),
    )
    factors = {}
    for name in names:
        column, steps, is_curve = rows.table[name], rows.table.iloc[:, :0], True
        if layout is not None and kind_of(column) == "numeric":
            steps, is_curve = steps_of(layout, rows.table, name)
        own = bands.get(name, for_all if is_curve and kind_of(column) == "numeric" else None)
        factor = rating_factor(column, rows.exposure, own, steps, is_curve)
        factors[name] = factor.based_on(base.get(name), column)
    if layout is not None:
        _warn_of_absent_levels(layout, rows.table)
    return factors


def _by_column(argument: str, given: Any, names: list[Hashable]) -> Mapping[Hashable, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{argument} must be a dict with columns as its keys, not {given!r}.")
    for name in given or ():
        if name not in names:
            raise ValueError(
                f"{argument} names {quote(name)}, which is no rating factor. "
                f"{suggestion(name, names)}"
            )
    return given or {}


def _warn_of_absent_levels(layout: Layout, table: pd.DataFrame) -> None:
    categories = {f: levels for b in layout.blocks for f, levels in categories_of(b).items()}
    for factor, levels in categories.items():
        found = codes(layout.evaluate(factor, table).iloc[:, 0], levels)
        if absent := [levels[j] for j in np.setdiff1d(np.arange(len(levels)), found)]:
            warn(
                f"The tariff leaves out {listing(absent)} of {factor.text}, for want of rows.",
                DataWarning,
            )


def _exact(contrasts: Contrasts, tables: list[_Table]) -> list[pd.DataFrame]:
    for table in tables:
        if len(table.factors) > 1 and table.size > _MOST_CELLS:
            raise ValueError(
                f"The table of {table.name} would have {table.size:,} lines. Use fewer bands, or "
                "pass approximate=True for the nearest tariff of single factors."
            )
    prices = [contrasts(tuple(f.column for f in t.factors), t.cells) for t in tables]
    if (obstacle := contrasts.record.linear.obstacle) and contrasts.draws is None:
        warn(
            f"A model with {obstacle} has no Wald intervals, so lower and upper are empty. Pass "
            "bootstrap=dg.inference.bootstrap(model).",
            DistGLMWarning,
        )
    pairs = zip(tables, prices, strict=True)
    if aliased := [table.name or "the base" for table, own in pairs if own["is_aliased"].any()]:
        warn(
            f"The data do not determine some lines of {listing(aliased)}: a cell is empty, or one "
            "factor repeats another. Those lines give what the model predicts, and no interval.",
            DataWarning,
        )
    return prices


def _nearest(record: FitRecord, tables: list[_Table], rows: _Portfolio) -> list[pd.DataFrame]:
    """Minimise ``Σ exposure (η - Σ the row's entries)²``, with zeros for the base levels."""
    n, shares = len(rows.eta), rows.exposure / rows.exposure.sum()
    starts = np.cumsum([0, *(table.size for table in tables)])
    slots = np.concatenate([t.codes(n) + start for t, start in zip(tables, starts, strict=False)])
    places = np.tile(np.arange(n), len(tables)), slots
    totals = np.bincount(slots, np.tile(shares, len(tables)), starts[-1])
    # Columns of length one, on which the iteration is quick.
    scale = (totals > 0) / np.sqrt(np.where(totals > 0, totals, 1.0))
    entries = np.sqrt(shares)[places[0]] * scale[slots]
    design = sparse.csr_array((entries, places), shape=(n, starts[-1]))
    limits = {"atol": _TOLERANCE, "btol": _TOLERANCE, "conlim": 0, "maxiter": 20 * starts[-1]}
    solution, ending, *_ = lsmr(design, np.sqrt(shares) * rows.eta, **limits)
    if ending == 7:  # SciPy's code for the limit on iterations.
        warn("The search for the nearest tariff did not converge.", ConvergenceWarning)
    parts = np.split(np.where(totals > 0, solution * scale, np.nan), starts[1:-1])
    for table, part in zip(tables[1:], parts[1:], strict=True):
        if np.isnan(at_base := part[table.factors[0].base]):
            raise ValueError(f"The base level of {quote(table.name)} has no rows.")
        parts[0] += at_base
        part -= at_base
    if record.family.link.name == "log":
        fitted = np.concatenate(parts)[slots].reshape(-1, n).sum(axis=0)
        parts[0] += np.log(shares @ np.exp(rows.eta) / (shares @ np.exp(fitted)))
    return [pd.DataFrame({"estimate": part, "lower": np.nan, "upper": np.nan}) for part in parts]


def _lines(
    table: _Table, prices: pd.DataFrame, exposure: Vector, words: tuple[str, str]
) -> pd.DataFrame:
    cells, factors = table.cells, table.factors
    labels = [" : ".join(f.labels[j] for f, j in zip(factors, row, strict=True)) for row in cells]
    values = np.full(table.size, np.nan, dtype=object)
    if len(factors) == 1 and factors[0].is_number:
        values[:] = factors[0].values.astype(object).where(factors[0].values.notna(), np.nan)
    with np.errstate(over="ignore"):
        factor, lower, upper = np.exp(prices[["estimate", "lower", "upper"]].to_numpy().T)
    columns = {"factor": table.name if factors else words[0], "level": labels, "value": values}
    columns |= {words[1]: factor, "lower": lower, "upper": upper}
    columns["exposure"] = np.bincount(table.codes(len(exposure)), exposure, table.size)
    columns["is_base"] = (cells == [f.base for f in factors]).any(axis=1)
    return pd.DataFrame(columns)


def _agreement(
    record: FitRecord,
    tables: list[_Table],
    prices: list[pd.DataFrame],
    rows: _Portfolio,
    approximate: bool,
) -> dict[Hashable, Any]:
    """How near the tariff comes to the model on the rows themselves."""
    pairs = zip(tables, prices, strict=True)
    eta = np.sum([own["estimate"].to_numpy()[t.codes(len(rows.eta))] for t, own in pairs], axis=0)
    ours, theirs = (rows.exposure * record.family.link.inverse(each) for each in (eta, rows.eta))
    balance, error = ours.sum() / theirs.sum(), np.abs(ours - theirs).sum() / theirs.sum()
    if approximate:
        warn(
            f"This tariff only approximates the {record.name}: a row's rate differs from the "
            f"model's by {100 * error:.1f} % on average. It has no intervals.",
            DistGLMWarning,
        )
    elif abs(balance - 1) > _OFF_BALANCE:
        is_rate = record.family.link.name == "log"
        rescaling = f", or divide the base rate by {balance:.3f}" if is_rate else ""
        warn(
            f"With these bands the tariff's total is {100 * abs(balance - 1):.1f} % "
            f"{'above' if balance > 1 else 'below'} the model's. Use narrower bands where a curve "
            f"bends{rescaling}.",
            DistGLMWarning,
        )
    return {"balance": float(balance), "error": float(error)}
