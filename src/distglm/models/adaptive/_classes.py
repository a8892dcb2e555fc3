"""The record of a joint fit to several classes."""

from dataclasses import dataclass
from typing import Any

from distglm._core.messages import listing
from distglm._core.typing import Matrix
from distglm.inference._summary import Facts
from distglm.models._joint import JointRecord
from distglm.models.adaptive._record import AdaptiveRecord


@dataclass(frozen=True, kw_only=True)
class ClassesRecord(JointRecord, AdaptiveRecord):
    """A linear predictor for each class, all under one learned distance."""

    def covariances(self, located: Any) -> Matrix:
        return self.posterior.covariances(located.points)

    def structure(self) -> Facts:
        return {"Classes": listing(self.family.classes, 12)} | super().structure()
