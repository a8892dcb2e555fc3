"""What a function of a whole column learnt in training, so that new rows do not change it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeVar

import pandas as pd

Learnt = TypeVar("Learnt")


class Sight(IntEnum):
    """How much of the training data an evaluation sees, and so what it may learn."""

    #: No rows: a trial that shows what there is to learn.
    TYPES = -1
    #: New rows, or one partition of a Dask frame.
    PART = 0
    #: Each distinct row once: enough for a category's levels, but not for a mean.
    LEVELS = 1
    ALL = 2


class UnlearntError(ValueError):
    """A function would have had to learn from rows that are not all of the training data."""

    def __init__(self, needs: Sight = Sight.ALL) -> None:
        super().__init__("these rows are not of the kind that it was fitted on")
        self.needs = needs


@dataclass(frozen=True)
class Memory:
    """The state of one call in a formula."""

    state: dict[str, Any]
    sight: Sight

    def is_category(self, key: str, column: Any) -> bool:
        """Whether ``column`` was a category in training, whose levels are then under ``key``."""
        if key in self.state or self.sight == Sight.PART:
            return key in self.state
        return isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)

    def recall(self, key: str, learn: Callable[[], Learnt], needs: Sight = Sight.ALL) -> Learnt:
        """What ``learn`` gave on the training rows."""
        if key not in self.state:
            if self.sight < needs:
                raise UnlearntError(needs)
            self.state[key] = learn()
        learnt: Learnt = self.state[key]
        return learnt
