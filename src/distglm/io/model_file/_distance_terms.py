"""Completing the `Distance` terms of a file that does not say how their geometry was found."""

from contextlib import suppress
from typing import Any

from distglm._core.messages import canonical, silenced
from distglm._inputs.predictors import ByTerms
from distglm.inference._record import record_of
from distglm.models import GAM
from distglm.terms._distance import Distance, DistanceBlock


def recall_geometries(model: GAM) -> None:
    """Give such blocks the landmarks and clipping of the terms that they were built from.

    Only an ordination needs them. So terms that no longer match the fit do not stop the loading.
    """
    record: Any = record_of(model)
    blocks = [block for block in record.layout.blocks if isinstance(block, DistanceBlock)]
    if not any(map(_is_unrecorded, blocks)):
        return
    with suppress(ValueError, TypeError), silenced():
        listed = ByTerms(model.terms).listed(record.reading.design)
        terms = [term for term in listed if isinstance(term, Distance)]
        for block, term in list(zip(blocks, terms, strict=True)):
            if not _is_unrecorded(block):
                continue
            if block.approximation is not None:
                block.landmarks, block.random_state = term.landmarks, term.random_state
            # Any other correction is in the block's placement.
            if canonical(str(term.correction)) == "clip":
                block.correction = "clip"


def _is_unrecorded(block: DistanceBlock) -> bool:
    return block.correction is None and block.landmarks is None and block.random_state is None
