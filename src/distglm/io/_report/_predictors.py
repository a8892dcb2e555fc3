"""Which predictors matter."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from distglm._core.messages import count
from distglm.inference._classes import class_of
from distglm.io._report._html import bars, cause_of, painter, paragraph, pictures
from distglm.io._report._subject import Part, Subject
from distglm.models._joint import JointRecord
from distglm.models.adaptive._record import AdaptiveRecord
from distglm.models.distance._pls import PLSRecord
from distglm.plots._canvas import Painter, describe, legend, style, subtitle, zero_line
from distglm.plots._dependence import MOST_PANELS
from distglm.plots._pls import column_panels, pls_coefficients, pls_vip
from distglm.plots._shares import shares_of
from distglm.plots._varied import Varied, group_name, is_costly
from distglm.plots._wavelengths import Wavelengths, numbers_in

_MOST_LISTED = 12

_SHARES = (
    "Each share says how far the fit moves (in mean square, on the scale of the link) when rows "
    "exchange their values of that predictor, its interactions included. It shows what this model "
    "leans on, not what causes the response. Predictors that carry the same information split "
    "their share."
)
_ROUGH = "These shares are rough: each prediction is a fit of its own, so few rows were tried."
_CORRELATIONS = (
    "A correlation shows what goes with the fit, not what the model needs: a column that only "
    "resembles an important one scores as high."
)


@dataclass(frozen=True)
class Predictors:
    """Their shares of the fit, with a column for each part and the largest first; or why not."""

    subject: Subject
    shares: pd.DataFrame | None
    obstacle: str = ""

    @classmethod
    def of(cls, subject: Subject) -> "Predictors":
        first = subject.parts[0]
        if first.varied is not None and len(first.varied.groups) == 1:
            return cls(subject, None)
        if first.varied is None and not isinstance(first.record, AdaptiveRecord):
            return cls(subject, None, why_no_table(subject))
        try:
            each = [shares_of(part.record) for part in subject.parts]
        except ValueError as error:
            # Too many predictors; or a metric refuses some of the rows that exchanging makes.
            return cls(subject, None, f"Shares are not shown. {cause_of(error)}")
        if len(each[0]) == 1 and first.varied is None:
            return cls(subject, None, why_no_table(subject))
        names = [part.name or "Share of the fit's variation" for part in subject.parts]
        shares = pd.concat(each, axis=1, sort=False).set_axis(names, axis=1)
        return cls(subject, shares.iloc[np.argsort(-shares.sum(axis=1).to_numpy(), kind="stable")])

    def rank(self, names: list[Hashable]) -> float:
        """A key that sorts sets of columns by their most important, the largest first."""
        if self.shares is None:
            return 0.0
        return -float(self.shares[self.shares.index.isin(names)].to_numpy().sum(1).max(initial=0))

    def section(self, beats_mean: bool) -> Iterator[str]:
        varied = self.subject.parts[0].varied
        if not beats_mean and (varied is not None or self.shares is not None):
            yield paragraph(
                "The model is not shown to beat the mean, so what follows may be only noise."
            )
        if self.obstacle:
            yield paragraph(self.obstacle)
        if self.shares is not None and len(self.shares) > 1:
            yield from _shares(self.shares)
            if is_costly(self.subject.record):
                yield paragraph(_ROUGH, "aside")
        elif varied is not None and varied.table.shape[1] == 1:
            yield paragraph(f"There is only one: {varied.table.columns[0]}.")
        elif varied is not None and not varied.curves:
            yield from _correlations(self.subject)
        if varied is not None and varied.curves:
            yield from _curves(self.subject, varied.curves)


def why_no_table(subject: Subject) -> str:
    """Why there are no columns to vary."""
    if subject.rows is None:
        return "The model keeps no rows to vary: it was fitted on Dask, or saved without them."
    if subject.rows.table is not None:
        return "The model has no predictors."
    return "The model was fitted on a matrix, or on a pair of inputs, so it has no columns to vary."


def _shares(shares: pd.DataFrame) -> Iterator[str]:
    if not shares.to_numpy().any():
        yield paragraph("None: the fit is flat.")
        return
    if len(shares) > _MOST_LISTED:
        rest = shares.iloc[_MOST_LISTED - 1 :]
        total = rest.sum().to_frame(f"({count(len(rest), 'other')})").T
        shares = pd.concat([shares.iloc[: _MOST_LISTED - 1], total])
    yield bars(shares, "Predictor", lambda s: "< 1 %" if 0 < s < 0.005 else f"{100 * s:.0f} %")
    yield paragraph(_SHARES, "aside")


def _outputs(part: Part) -> list[Hashable]:
    """The name of each linear predictor."""
    record = part.record
    return list(record.family.classes) if isinstance(record, JointRecord) else [part.name]


def _correlations(subject: Subject) -> Iterator[str]:
    """For columns that the distance takes whole, or too many to exchange one at a time."""
    tables = []
    for part in subject.parts:
        assert part.varied is not None
        names = list(part.varied.table.select_dtypes("number").dropna(axis=1).columns)
        if not names or (found := part.varied.correlations(names)) is None:
            return
        columns = [name or "Correlation with the fit" for name in map(str, _outputs(part))]
        tables.append(pd.DataFrame(found, pd.Index(names, tupleize_cols=False), columns))
    both = pd.concat(tables, axis=1)
    strongest = np.argsort(-both.abs().max(axis=1).to_numpy(), kind="stable")[:_MOST_LISTED]
    yield paragraph(
        f"Of {count(len(both), 'column')} of numbers, these are the most correlated with the fit, "
        "on the scale of the link."
    )
    yield bars(both.iloc[strongest], "Column", "{:+z.2f}".format)
    yield paragraph(_CORRELATIONS, "aside")


def _curves(subject: Subject, curves: list[list[Hashable]]) -> Iterator[str]:
    opening = "Neighbouring columns of a curve move together, so none has an effect of its own."
    if drawn := _pls_panels(subject):
        yield paragraph(f"{opening} Read these by regions, not by single columns.")
        yield pictures(*zip(*drawn, strict=True))
        return
    yield paragraph(f"{opening} Each is shown by its correlation with the fit. {_CORRELATIONS}")
    drawings: list[Painter] = [
        partial(_profile, part, part.varied, curve)
        for part in subject.parts
        for curve in curves
        if part.varied is not None
    ]
    yield pictures(drawings[:MOST_PANELS])


def _pls_panels(subject: Subject) -> list[tuple[Painter, str]]:
    """With their captions; none unless the model is PLS on a metric that has results by column."""
    if not isinstance(record := subject.record, PLSRecord):
        return []
    offered, panels = column_panels(record), []
    if "pls_vip" in offered:
        caption = "Above the dashed line, a column counts for more than the average one."
        panels.append((painter(pls_vip, record), caption))
    if "pls_coefficients" in offered:
        caption = "What one unit more in that column alone adds to the fit."
        # Responses have units of their own, and so a panel each.
        each = [part.record for part in subject.parts][: MOST_PANELS - 1]
        panels += [(painter(pls_coefficients, part), caption) for part in each]
    return panels


def _profile(part: Part, varied: Varied, curve: list[Hashable], ax: Axes) -> None:
    along = numbers_in(curve) or Wavelengths(np.arange(len(curve), dtype=float), "Column")
    describe(ax, group_name(curve), along.title, "Correlation with the fit")
    subtitle(ax, class_of(part.record) or part.name)
    zero_line(ax)
    if (found := varied.correlations(curve)) is not None:
        x, found = along.with_gaps(found)
        lines = [ax.plot(x, y, gid="correlation", **style(j))[0] for j, y in enumerate(found.T)]
        if len(lines) > 1:
            legend(ax, lines, _outputs(part))
    ax.set_ylim(-1.05, 1.05)
