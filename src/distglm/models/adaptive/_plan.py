"""How much of a fit can be exact."""

from dataclasses import dataclass

import numpy as np

from distglm._core.memory import require_memory

#: An exact fit of so many rows takes some seconds, and its cost is cubic.
_MOST_EXACT = 3000
#: A pass costs the rows times the square of the landmarks. They are as many as this much work
#: allows, between two limits.
_WORK, _FEWEST_LANDMARKS, _MOST_LANDMARKS = 4e11, 1000, 2000
#: The weights are learned on so many, since that takes a pass for each step.
_LEARNING_LANDMARKS = 600
#: Several classes share those numbers, but each keeps so many.
_FEWEST_FOR_A_CLASS = 100
#: The weights are learned on as many rows as have so many cells, between two limits.
_SAMPLE_CELLS, _LEAST_SAMPLE, _MOST_SAMPLE = 6_000_000, 10_000, 60_000
#: The square arrays that a fit holds at once: for the variogram, and for each linear predictor.
_ARRAYS, _ARRAYS_EACH = 8, 3


@dataclass(frozen=True)
class Plan:
    is_exact: bool
    #: The rows and the landmarks on which the weights are learned, and the landmarks of the fit.
    n_sampled: int
    n_learning: int
    n_landmarks: int

    @classmethod
    def of(cls, n: int, width: int, n_columns: int, landmarks: int | None) -> "Plan":
        """For ``width`` linear predictors, and the user's number of ``landmarks``, if any."""
        if n <= (landmarks or _MOST_EXACT / np.cbrt(width)):
            cells = (_ARRAYS + _ARRAYS_EACH * width) * n**2
            require_memory(cells, f"An exact fit of {n:,} rows", "Give landmarks a smaller number.")
            return cls(True, n, n, n)

        def shared(size: float) -> int:
            return max(round(size * min(1.0, 2 / width)), _FEWEST_FOR_A_CLASS)

        usual = np.clip(np.sqrt(_WORK / n), _FEWEST_LANDMARKS, _MOST_LANDMARKS)
        size = landmarks or shared(round(usual, -2))
        cells = _ARRAYS * (width * size) ** 2
        require_memory(cells, f"A fit on {size:,} landmarks", "Give landmarks a smaller number.")
        sample = np.clip(_SAMPLE_CELLS // max(n_columns, 1), _LEAST_SAMPLE, _MOST_SAMPLE)
        return cls(False, max(int(sample), 2 * size), min(size, shared(_LEARNING_LANDMARKS)), size)
