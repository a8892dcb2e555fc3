"""One global fit in memory: the axes that its steps regress on, and its result."""

from dataclasses import dataclass, replace

import numpy as np

from distglm._core.typing import Matrix, Vector
from distglm.families import Family
from distglm.geometry._base import EXACT, Axes
from distglm.geometry._coordinates import under_weights
from distglm.geometry._rules import Cut, Rule
from distglm.solvers._descent import Ending
from distglm.solvers._fits import InMemory, Point, RowDerivatives
from distglm.solvers._iteration import iterate
from distglm.solvers._mixing import Mixing
from distglm.solvers._stopping import CRITERIA, Stopping

#: Until the end, axes are found only to this share of how far the weights have just moved, as
#: in an inexact Newton method, and never more roughly than the second.
_FORCING = 0.3
_ROUGHEST = 0.01
#: A fit may end on axes that are this close to exact.
_NEARLY_EXACT = 10 * EXACT
#: Axes that are turned within their span must give the same fit to this share of its size.
_SAME_FIT = 1e-7


@dataclass(frozen=True)
class Fit:
    """The last step: ``eta = offset + axes.combine(coef)``."""

    family: Family
    axes: Axes
    coef: Vector
    deviance: float
    #: The sum of the working weights, under which the axes are orthonormal.
    information: float
    n_iter: int
    #: One of `CRITERIA`.
    criterion: str
    #: Whether the rank cuts through tied eigenvalues.
    tied: bool
    #: How many rows have a mean that is running off to the edge of its range.
    n_separated: int
    #: Whether some row's linear predictor lies on the edge of its domain.
    on_edge: bool
    #: Whether the axes are eigenvectors under the last working weights, and not only orthonormal.
    is_principal: bool
    #: Whether holding the axes has changed the model, and how far the deviance swung before.
    held: bool
    swing: float
    #: The linear predictor, unless the rows are elsewhere.
    eta: Vector | None

    @property
    def converged(self) -> bool:
        return self.criterion != "maxiter"

    @classmethod
    def of(cls, ending: Ending, cut: Cut, information: float, eta: Vector | None = None) -> "Fit":
        """From the one fit of ``ending``, whose last step had the axes ``cut``."""
        fits, family = ending.fits, ending.fits.family
        if np.isinf(ending.point.deviance[0]):
            raise ValueError(
                f"No step, however short, keeps the {family.name} mean in its range under the "
                f"{family.link} link. Choose a link that cannot leave it, such as "
                f"{family.safe_link!r}."
            )
        return cls(
            family,
            cut.axes,
            ending.coef[0],
            float(ending.point.deviance[0]),
            information,
            int(np.ravel(ending.n_iter)[0]),
            CRITERIA[ending.criterion[0]],
            cut.tied,
            int(ending.n_separated[0]),
            on_edge=ending.by_newton and bool(fits.on_edge(ending.point)[0]),
            is_principal=not ending.by_newton or family.has_constant_weights,
            held=ending.by_newton and not fits.has_fixed_span[0],
            swing=float(np.ravel(ending.swing)[0]),
            eta=eta,
        )

    def under(self, axes: Axes, weights: Vector, information: float) -> "Fit":
        """The same fit on held ``axes``, made orthonormal under its last working ``weights``."""
        turned, values = under_weights(axes, weights), axes.combine(self.coef)
        coef = turned.regress(values)
        error = np.abs(turned.combine(coef) - values).max()
        # Under separation the weights can vanish along an axis.
        if len(turned) < len(axes) or not error <= _SAME_FIT * np.abs(values).max():
            return self
        return replace(self, axes=turned, coef=coef, information=information)


class _Global(InMemory):
    """One fit, whose axes a `Rule` cuts from a geometry."""

    cut: Cut

    def __init__(self, rule: Rule, family: Family, null: InMemory) -> None:
        # The response, its sums and its null model are shared by all the ranks of a search.
        vars(self).update(vars(null), family=family)
        if family is not null.family:
            self.start_from(self.intercept)
        self._rule, self._steady = rule, family.has_constant_weights
        y, offset = self.response.y, self.response.offset
        self._is_binary = family.is_binomial and not (y * (1 - y)).any() and not offset.any()
        #: The deviance, axes and coefficients of the best step that separated the classes.
        self._separating: tuple[float, Cut, Vector, Matrix] | None = None
        self._mixing = Mixing()

    def step(self, current: Point, n_iter: int, exact: bool) -> Matrix:
        before = self.shares
        z, tolerance = self.working_response(current), EXACT
        is_rough = not (self._steady or exact)
        if is_rough:
            moved = np.abs(self.shares - before).sum() if n_iter > 1 else np.inf
            tolerance = float(np.clip(_FORCING * moved, EXACT, _ROUGHEST))
        vars(self).pop("cut", None)  # At a million rows the last step's axes must be freed first.
        # The starting weights can tie axes that the fit's own weights will separate.
        self.cut = self._rule(self.shares[0], tolerance, n_iter == 1 and is_rough)
        self.has_fixed_span = np.array([self._steady or self.cut.complete])
        self.is_exact = self.cut.axes.error <= _NEARLY_EXACT
        return self.cut.axes.regress(z[0])[None]

    def position(self, coef: Matrix) -> Matrix:
        if coef.shape[1] == 1:
            return super().position(coef)
        return (self.response.offset + self.cut.axes.combine(coef[0]))[None]

    def expand(self, position: Matrix, derivatives: RowDerivatives) -> tuple[Matrix, Matrix]:
        slopes, curvatures = derivatives(self.response, position)
        axes = self.cut.axes
        return axes.inner(slopes[0])[None], axes.cross_products(curvatures[0])[None]

    def notice(self, coef: Matrix, full: Point) -> None:
        best = np.inf if self._separating is None else self._separating[0]
        if self._is_binary and full.deviance[0] < best:
            if np.abs(self.response.y - full.cache).max() < 0.5:
                self._separating = float(full.deviance[0]), self.cut, self.information, coef

    def shortcut(self, coef: Matrix, current: Point, full: Point) -> Matrix | None:
        # A fixed span is left to Newton's method, and separated rows have no fixed point.
        if self.has_fixed_span[0] or self.separated(current, full, np.ones(1, dtype=bool))[0]:
            return None
        move = full.position[0] - current.position[0]
        spread = float(np.linalg.norm(coef[0, 1:]))
        position = self._mixing.shortcut(current.position[0], move, self.shares[0], spread)
        return None if position is None else position[None]

    def hold(self, coef: Matrix) -> Matrix:
        # As the weights of separated rows vanish, the axes drift and the separation is lost again.
        if self._separating is not None:
            _, self.cut, self.information, coef = self._separating
        rough = self.cut.axes
        if rough.error > _NEARLY_EXACT:
            # Rough axes are not quite orthonormal, and may be unable to place new rows.
            self.cut = self._rule(rough.weights, EXACT, False)
            coef = self.cut.axes.regress(rough.combine(coef[0]))[None]
        return coef


@np.errstate(all="ignore")
def iwls(rule: Rule, family: Family, null: InMemory, start: Vector, stopping: Stopping) -> Fit:
    """Iterate from the linear predictor ``start``. ``null`` is the response's null model."""
    fits = _Global(rule, family, null)
    ending = next(iterate(fits, fits.at(start[None]), stopping))
    fit = Fit.of(ending, fits.cut, float(fits.information[0]), ending.point.position[0])
    if fit.is_principal:
        return fit
    fits.working_response(ending.point)
    return fit.under(fit.axes, fits.shares[0], float(fits.information[0]))
