"""Iteratively weighted least squares with a DB-LM for each step (Boj et al. 2016, section 3).

Global, local and Dask fits all run this one loop. The axes follow the working weights, so it seeks
a fixed point, and the deviance need not fall. It takes the paper's steps unless they go wrong:

- A step is halved if it leaves the domain or does clearly worse than the null model. A start
  from which that does not help is replaced by the null model.
- Near a crossing of two eigenvalues the steps can oscillate. They are then damped.
- A slow fit that is close to its fixed point may take short cuts to it (see `_mixing`).
- A fit that still does not settle, or that presses against the edge of its domain, has its axes
  held and is finished by `descend`.

Only holding changes the fixed points, and not if the axes' span is fixed anyway.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from distglm._core.typing import Indices, Mask, Matrix, Vector
from distglm.solvers._descent import Ending, criterion_of, descend, safeguarded_step
from distglm.solvers._fits import Fits, Lines, Point
from distglm.solvers._stopping import Stopping

#: A step may exceed the null deviance by this factor, since new axes may fit worse than old ones.
_OVERSHOOT = 1.1
#: From R's start the deviance may take this many steps to fall below that.
_GRACE_STEPS = 8
#: A fit is taken to press against the edge once this many steps have crossed it.
_MOST_BLOCKED = 8
#: The steps from which a fit is damped and held. Most fits converge before the first.
_DAMP_FROM, _HOLD_FROM = 15, 60
_EARLY_DAMP_FROM, _EARLY_HOLD_FROM = 5, 14
#: The step from which short cuts are looked for. The first can come two steps later.
_SHORTCUTS_FROM = 8
#: Holding is put off while the moves halve within so many steps, until the steps left are few.
_WINDOW, _RESERVED_STEPS = 10, 20
#: Steps oscillate if one undoes more than this share of the one before.
_REVERSAL = 0.3
_SMALLEST_FRACTION = 0.05
#: How many of the last deviances show how far an oscillating fit swings.
_RECENT = 5


@dataclass
class _History(Lines):
    """What the steps so far say about each fit."""

    recent: Matrix
    n_blocked: Indices
    #: The share of a full step that damping allows, and the last full step.
    fraction: Vector
    move: Matrix
    #: The squared length of that step, and of the one at the start of this window.
    size: Vector
    earlier_size: Vector

    @classmethod
    def begin(cls, start: Point) -> "_History":
        b = len(start.deviance)
        recent = np.full((b, _RECENT), np.inf)
        return cls(recent, np.zeros(b, np.intp), np.ones(b), np.zeros((b, 0)), *np.zeros((2, b)))

    def note(self, n_iter: int, full: Point) -> None:
        self.recent[:, n_iter % _RECENT] = full.deviance
        self.n_blocked += np.isinf(full.deviance)

    @property
    def swing(self) -> Vector:
        valid = np.isfinite(self.recent)
        highest = self.recent.max(axis=1, where=valid, initial=0.0)
        return np.asarray(highest - np.minimum(self.recent.min(axis=1), highest))

    def damp(self, fits: Fits, move: Matrix, n_iter: int) -> None:
        """The secant rule: if a move is ``r`` times the last, divide ``fraction`` by ``1 - r``."""
        if self.move.size:
            ratio = np.nan_to_num(fits.inner(self.move, move) / fits.inner(self.move, self.move))
            secant = np.clip(self.fraction / np.maximum(1 - ratio, 0.5), _SMALLEST_FRACTION, 1.0)
            self.fraction = np.where((ratio < -_REVERSAL) | (self.fraction < 1), secant, 1.0)
        self.move, self.size = move, fits.inner(move, move)
        if n_iter % _WINDOW == 0:
            self.earlier_size = self.size

    def is_unsettled(self, fits: Fits, n_iter: int, stopping: Stopping) -> Mask:
        """Whether more of the paper's steps are unlikely to help."""
        # On a fixed span Newton's method finds the same fit as Fisher scoring, and sooner.
        slow = fits.has_fixed_span & (n_iter >= _DAMP_FROM and not fits.family.is_canonical)
        if n_iter < (_EARLY_HOLD_FROM if stopping.stop_early else _HOLD_FROM):
            return slow
        stalled = (n_iter % _WINDOW == 0) & (self.size > self.earlier_size / 4)
        return slow | stalled | (n_iter >= stopping.max_iter - _RESERVED_STEPS)


def _advance(fits: Fits, current: Point, full: Point, fraction: Vector, n_iter: int) -> Point:
    """The next point, on the way from ``current`` to ``full``."""
    ceiling = _OVERSHOOT * fits.null_deviance + fits.rounding
    if ((full.deviance < ceiling) & (fraction == 1)).all():
        return full
    # R's start is the response itself, and so is no fit to compare the first step with.
    before = current.deviance if n_iter > 1 else np.inf
    falling = (n_iter <= _GRACE_STEPS) & (full.deviance < before)
    if n_iter <= _GRACE_STEPS and not fits.family.is_convex:
        # Another start can lead to another minimum, so R's path is kept to while there is hope.
        ceiling = np.maximum(ceiling, _OVERSHOOT * before)
    lost = (before > ceiling) & (full.deviance > ceiling) & ~falling
    if lost.any():
        full = full.updated(lost, fits[lost].null())
    return safeguarded_step(fits, current, full, np.where(falling, np.inf, ceiling), fraction)[0]


def _shortcut(fits: Fits, coef: Matrix, current: Point, full: Point) -> Point | None:
    """Where `Fits.shortcut` leads, if that is no worse than a plain step may be."""
    if (position := fits.shortcut(coef, current, full)) is None:
        return None
    point = fits.at(position, current)
    return point if (point.deviance < _OVERSHOOT * fits.null_deviance).all() else None


def _hold(fits: Fits, coef: Matrix, afresh: bool, stopping: Stopping, n_iter: int) -> Ending:
    # Near the edge a few rows have nearly all the weight, and the axes describe only them.
    coef = fits.step(fits.null(), n_iter + 1, True) if afresh else fits.hold(coef)
    return descend(fits, coef, stopping, n_iter)


def _endings(
    step: Ending, history: _History, n_iter: int, stopping: Stopping
) -> Generator[Ending, None, Mask]:
    """Finish the fits that ``step`` has brought to an end, and return which ones go on."""
    fits, full, is_last = step.fits, step.point, n_iter == stopping.max_iter
    stopped, pressed = step.converged | is_last, history.n_blocked >= _MOST_BLOCKED
    if stopped.any():
        pressed = np.where(stopped, fits.on_edge(full), pressed)
    beats_null = full.deviance <= fits.null_deviance * (1 + stopping.eps1) + fits.rounding
    done = stopped & ~pressed & np.isfinite(full.deviance) & (beats_null | fits.is_final)
    if done.all() and not is_last:
        yield step
        return ~done
    if done.any():
        parts = fits[done], step.coef[done], full[done], step.previous[done], step.criterion[done]
        yield Ending(
            *parts, n_iter, swing=history.swing[done] * ~step.converged[done] if is_last else 0.0
        )
    stuck = ~done & (stopped | pressed | history.is_unsettled(fits, n_iter, stopping))
    pressed &= np.isfinite(fits.null_deviance)
    for afresh, group in ((True, stuck & pressed), (False, stuck & ~pressed)):
        if group.any():
            ending = _hold(fits[group], step.coef[group], afresh, stopping, n_iter)
            yield replace(ending, swing=history.swing[group] * ~ending.fits.has_fixed_span)
    return ~(done | stuck)


def iterate(fits: Fits, start: Point, stopping: Stopping) -> Iterator[Ending]:
    """Step from ``start``, and give each group of fits as it ends.

    A fit has converged when a full step on exact axes meets a criterion, away from the edge and
    at a deviance no greater than the null model's. The caller silences floating-point errors.
    """
    current, history, is_near = fits.adapted(start), _History.begin(start), False
    going = np.ones(len(start.deviance), dtype=bool)
    damp_from = _EARLY_DAMP_FROM if stopping.stop_early else _DAMP_FROM
    for n_iter in range(1, stopping.max_iter + 1):
        is_last = n_iter == stopping.max_iter
        coef = fits.step(current, n_iter, exact=is_near or is_last)
        full = fits.at(fits.position(coef), current)
        fits.notice(coef, full)
        history.note(n_iter, full)
        criterion = np.maximum(criterion_of(fits, stopping, current, full), fits.is_final)
        is_near = bool(criterion.any())
        if is_near or is_last or n_iter >= min(damp_from, _MOST_BLOCKED):
            step = Ending(fits, coef, full, current, criterion * fits.is_exact, n_iter)
            going = yield from _endings(step, history, n_iter, stopping)
            if not going.any():
                return
        if n_iter >= damp_from:
            history.damp(fits, full.position - current.position, n_iter)
        following = _shortcut(fits, coef, current, full) if n_iter >= _SHORTCUTS_FROM else None
        if following is None:
            following = _advance(fits, current, full, history.fraction, n_iter)
        else:
            # The secant rule compares two moves along the first, which this one was not.
            history.move = history.move[:, :0]
        current = fits.adapted(following)
        if not going.all():
            fits, history, current, going = (
                fits[going],
                history[going],
                current[going],
                going[going],
            )
