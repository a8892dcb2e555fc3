"""A ``cv`` argument that is a scikit-learn splitter, or its (train, test) pairs."""

from typing import Any

import numpy as np


def listed_splits(cv: Any, y: np.ndarray) -> list[Any]:
    """The pairs, unchecked. A splitter sees the response ``y``, by which it may stratify."""
    try:
        return list(cv.split(y, y) if hasattr(cv, "split") else cv)
    except ValueError as error:
        if "'groups' parameter should not be None" not in str(error):
            raise
        raise ValueError(
            f"{type(cv).__name__} needs groups. Pass cv=list(splitter.split(X, groups=groups))."
        ) from error
