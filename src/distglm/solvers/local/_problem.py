"""Local fits at many targets: neighbourhoods found once, and fitted for every setting."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from joblib import effective_n_jobs

from distglm._core.parallel import run_parallel
from distglm._core.typing import Indices, Matrix, Vector
from distglm.families import Family
from distglm.families._base import Response
from distglm.geometry._local import LocalGeometry, LocalRank
from distglm.metrics import Metric
from distglm.metrics._base import Encoded
from distglm.metrics._precomputed import Precomputed
from distglm.solvers._start import checked_start
from distglm.solvers._stopping import Stopping
from distglm.solvers.local._iwls import OUTCOME, local_iwls
from distglm.solvers.local._neighbours import Window


@dataclass(frozen=True)
class Setting:
    """One candidate of a search."""

    bandwidth: float
    rule: LocalRank
    #: Leave each training row out of its own fit.
    leave_out: bool = False


@dataclass(frozen=True)
class Targets:
    """Rows under the neighbourhood's metric and the fit's, and their places if in training."""

    near: Encoded
    fit: Encoded
    own: Indices | None = None

    def __getitem__(self, block: slice) -> "Targets":
        return Targets(
            self.near[block], self.fit[block], None if self.own is None else self.own[block]
        )


@dataclass(frozen=True)
class LocalProblem:
    """All that a local fit needs, apart from its target and its setting."""

    geometry: LocalGeometry
    neighbourhood: Metric
    window: Window
    family: Family
    response: Response
    stopping: Stopping

    @cached_property
    def _start(self) -> Vector:
        return checked_start(self.family, self.response)

    @property
    def training(self) -> Targets:
        """The training rows as targets."""
        rows = self.neighbourhood.training
        return Targets(rows, self.geometry.metric.training, np.arange(len(rows)))

    def targets(self, near: Encoded, fit: Encoded) -> Targets:
        """Other rows as targets. A kernel needs true distances, which inner products lack."""
        metric = self.neighbourhood
        is_gram = isinstance(metric, Precomputed) and metric.kind == "gram"
        return Targets(metric.with_norms(near) if is_gram else near, fit)

    def run(
        self,
        targets: Targets,
        settings: Sequence[Setting],
        n_jobs: int | None,
        smoother: Matrix | None = None,
    ) -> np.ndarray:
        """An `OUTCOME` for each setting and target; and ``smoother``, filled for the last."""
        n, m = len(self.response.y), len(targets.near)
        step = int(np.clip(2**19 // n, 4, 512 if self.geometry.coordinates else 16))
        step = min(step, -(-m // effective_n_jobs(n_jobs)))
        blocks = [slice(start, start + step) for start in range(0, m, step)]
        jobs = [(targets[block], settings, smoother is not None) for block in blocks]
        outcomes = np.empty((len(settings), m), OUTCOME)
        self.geometry.prepare()
        results = run_parallel(self._fit_block, jobs, n_jobs, "Blocks of rows")
        for block, (outcome, lines) in zip(blocks, results, strict=True):
            outcomes[:, block] = outcome
            if smoother is not None:
                smoother[block] = lines
        return outcomes

    def _fit_block(
        self, targets: Targets, settings: Sequence[Setting], with_smoother: bool
    ) -> tuple[np.ndarray, Matrix | None]:
        squared = np.maximum(self.neighbourhood.squared(targets.near), 0.0)
        placed = self.geometry.targets(targets.fit)
        outcomes = np.empty((len(settings), len(squared)), OUTCOME)
        lines = np.zeros_like(squared) if with_smoother else None
        for leave_out in sorted({setting.leave_out for setting in settings}):
            if leave_out:
                squared[np.arange(len(squared)), targets.own] = np.inf
            group = {j: s for j, s in enumerate(settings) if s.leave_out == leave_out}
            members, distances = self.window.nearest(
                squared, max(s.bandwidth for s in group.values())
            )
            # From wide to narrow, so that each fit's predictor covers the next one's members.
            warm: dict[LocalRank, Matrix] = {}
            for j in sorted(group, key=lambda j: -group[j].bandwidth):
                setting = group[j]
                start = warm.get(setting.rule)
                if start is None:
                    start = self._start[members]
                outcomes[j] = self._fit(
                    setting, members, distances, placed, targets.own, start, lines
                )
                # Where the axes move with the weights, another start can mean another fit.
                if self.family.has_constant_weights or setting.rule == LocalRank():
                    unsound = outcomes[j]["separated"] | outcomes[j]["on_edge"]
                    unsound |= ~outcomes[j]["converged"]
                    start[unsound] = self._start[members[unsound]]
                    warm[setting.rule] = start
        return outcomes, lines

    def _fit(
        self,
        setting: Setting,
        members: Indices,
        distances: Matrix,
        placed: Matrix,
        own: Indices | None,
        eta: Matrix,
        lines: Matrix | None,
    ) -> np.ndarray:
        """Fit in batches of like size. ``eta`` holds the start, and receives the result."""
        widths = self.window.widths(distances, setting.bandwidth)
        sizes = (distances <= self.window.reach(distances[:, 0], widths)[:, None]).sum(axis=1)
        outcome, waiting = np.empty(len(members), OUTCOME), np.argsort(-sizes)
        while len(waiting):
            m = int(sizes[waiting[0]])
            rows, waiting = np.split(waiting, [self.geometry.batch_size(m)])
            kernel = self.window.weights(distances[rows, :m], widths[rows])
            # Padding repeats the nearest row, which is sure to stay inside the family's domain.
            real = np.arange(m) < sizes[rows, None]
            chosen = np.where(real, members[rows, :m], members[rows, :1])
            start = np.where(real, eta[rows, :m], eta[rows, :1])
            local = self.response.take(chosen)
            weighted = Response(local.y, local.weights * kernel, local.offset)
            batch = self.geometry.batch(chosen, placed[rows])
            found, smoother, last = local_iwls(
                batch, setting.rule, self.family, weighted, start, self.stopping
            )
            eta[rows, :m] = last
            with np.errstate(all="ignore"):
                information = self.family.working(local, last, self.family.link.inverse(last))[0]
            found["variance"] = (smoother**2 / information).sum(axis=1)
            if own is not None:
                found["leverage"] = (smoother * (chosen == own[rows, None])).sum(axis=1)
            if lines is not None:
                np.add.at(lines, (rows[:, None], chosen), smoother)
            outcome[rows] = found
        outcome["bandwidth"] = np.sqrt(widths)
        least = min(self.window.least, distances.shape[1])
        outcome["sparse"] = distances[:, least - 1] > setting.bandwidth**2
        return outcome

    def bounded(self, outcome: np.ndarray) -> tuple[Vector, int]:
        """Linear predictors of rows outside the fit, and how many had to be reined in.

        A line through a few distant or separable rows can point anywhere. Such a prediction
        is kept within the responses' range, widened on each side by its own length.
        """
        family, eta = self.family, outcome["eta"]
        if np.ptp(self.response.y) == 0:
            return eta, 0
        with np.errstate(all="ignore"):
            seen = self._start - self.response.offset
            means = family.link.inverse(seen)
            low, high = family.mean_range
            wide = np.array([means.min() - np.ptp(means), means.max() + np.ptp(means)])
            edges = [low, high] if family.includes_ends else [(low + means.min()) / 2, high]
            ends = family.link(np.clip(wide, *edges))
        ends = np.sort(np.where(np.isnan(ends), seen[[means.argmin(), means.argmax()]], ends))
        doubtful = outcome["sparse"] | outcome["separated"] | ~outcome["converged"]
        bounded = np.where(doubtful, np.clip(eta, *ends), eta)
        return bounded, int((np.abs(bounded - eta) > 1e-9 * np.abs(eta)).sum())
