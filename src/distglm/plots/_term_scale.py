"""The response scale of term plots: the rows' exposure, and what a term is measured against."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from distglm._core.blocks import chunks_of
from distglm._core.typing import Matrix, Vector
from distglm.models.additive._record import AdditiveRecord
from distglm.terms._base import Slots


@dataclass(frozen=True)
class Exposure:
    """How much each training row of positive weight stands for, and what to call the total."""

    amounts: Vector
    name: str


def exposure_of(record: AdditiveRecord) -> Exposure | None:
    """The weights, times ``exp(offset)`` under a log link; None if the model keeps no rows."""
    if record.rows is None or record.rows.table is None:
        return None
    response = record.rows.response.take(record.rows.used)
    if record.family.link.name == "log" and response.offset.any():
        return Exposure(response.weights * np.exp(response.offset), "Exposure")
    if (response.weights == 1).all():
        return Exposure(response.weights, "Rows")
    is_trials = response.trials is not None and (response.weights == response.trials).all()
    return Exposure(response.weights, "Trials" if is_trials else "Weight")


@dataclass(frozen=True)
class ResponseScale:
    """The average of each term over the training rows, weighted by their exposure.

    An average is held as a *line*: the vector ``a`` for which it is ``a @ coef``, in the solvers'
    coefficients. A band can then allow for the uncertainty of the average too.
    """

    record: AdditiveRecord

    @property
    def is_relative(self) -> bool:
        """Whether the terms multiply, so that each can be shown without the others."""
        return self.record.family.link.name == "log"

    @cached_property
    def _averages(self) -> dict[int, Vector]:
        return {}

    def average(self, position: int) -> Vector:
        """The line of one term's average."""
        if position not in self._averages:
            layout = self.record.layout
            parts = (
                layout.alone(position, encoded, centred=True).sums(shares)
                for encoded, shares in self._weighted_rows(position)
            )
            self._averages[position] = sum(parts, np.zeros(layout.size))
        return self._averages[position]

    def others(self, position: int) -> Vector:
        """The line of the intercept plus the average of every term but one."""
        layout = self.record.layout
        line = np.zeros(layout.size)
        line[0] = layout.intercept
        return sum((self.average(j) for j in range(len(layout.blocks)) if j != position), line)

    def _weighted_rows(self, position: int) -> Iterable[tuple[Matrix | Slots, Vector]]:
        """A term's raw columns, a chunk of rows at a time, with their shares of the exposure."""
        layout = self.record.layout
        block = layout.blocks[position]
        if (exposure := exposure_of(self.record)) is not None:
            rows = self.record.per_row
            assert rows.table is not None
            table = rows.table if rows.used.all() else rows.table[rows.used]
            shares = exposure.amounts / exposure.amounts.sum()
            for part in chunks_of(len(table)):
                read = partial(layout.evaluate, table=table.iloc[part])
                yield block.encode(read, False), shares[part]
        elif block.width is not None:
            # Without the rows, the fit's own means under the weights stand in.
            means = layout.calibration.means[position]
            yield Slots(np.arange(len(means))[None], means[None]), np.ones(1)
        elif block.names and not layout.intercept:
            # With an intercept, dense columns are centred and so average zero.
            raise ValueError(
                f"The response scale needs the average of {block.label}, which a model with "
                "neither an intercept nor its training rows does not keep. Use scale='link'."
            )
