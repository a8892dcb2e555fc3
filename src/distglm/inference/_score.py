"""Variance-component score tests of whether some columns, with random coefficients, add anything.

They need only the model without those columns (Lin 1997), so nothing that was chosen for the
columns on the response, such as a rank or a ridge, can bias them. In the notation of `_working`,
with the columns ``Z̃ = √W Z`` scaled so that their coefficients have equal variances,

    Q = ‖Z̃ᵀ e‖²  ~  dispersion × Σ μⱼ χ²₁,    μ = the eigenvalues of M = Z̃ᵀ P Z̃.

If the dispersion is not known, the law of ``Q / zᵀPz`` is used. Both are exact for a Gaussian
linear model. For other families, ``Q``'s variance is corrected for the errors' kurtosis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from distglm._core.memory import require_memory
from distglm._core.typing import Indices, Matrix, Vector
from distglm.geometry._base import EXACT, Geometry
from distglm.geometry._rules import FixedRank
from distglm.inference._chi_squares import exceeds
from distglm.inference._linearised import Linearised
from distglm.inference._working import Stacked, WorkingModel

#: An eigenvalue of ``M`` below this share of the largest, or a column of which the null leaves
#: this share, is rounding.
_ROUNDING = 1e-13
#: A spectrum is computed for up to the first number of columns, and for up to the second if they
#: have no more than so many cells. Otherwise its moments are estimated from random combinations.
_FEW_COLUMNS, _MOST_COLUMNS, _MOST_CELLS = 128, 600, 4_000_000
#: Those come in batches, until the error of the mean of ``Q`` is this share of its deviation.
_BATCH, _MOST_PROBES, _PROBE_ERROR = 16, 512, 0.03
#: For a binary response the corrected variance can come near zero. It is kept above this share
#: of the normal one, which errs towards large p-values.
_LEAST_VARIANCE = 0.1
#: An axis counts as at least this share of the largest, so that none is lost to rounding.
_LEAST_AXIS = 1e-10
#: An unpenalised column of which the null leaves less than this share is one of its own.
_OWN_COLUMN = 1e-9
#: In Cauchy's rule, one p-value near one would outweigh any evidence from the others.
_LARGEST_COMBINED = 0.99


@dataclass(frozen=True)
class Score:
    """``statistic / df`` is near one under the null, and has about the variance of χ² / df."""

    statistic: float
    df: float
    p_value: float


@dataclass(frozen=True)
class Spectrum:
    """The directions that some columns add to a null model, largest first."""

    null: WorkingModel
    #: ``μ`` (r,); and ``P Z̃`` along the eigenvectors of ``M``, over ``√μ`` (n, r).
    sizes: Vector
    directions: Matrix
    #: ``Z̃ᵀ e`` in the same terms. Under the null, independent with the dispersion as variance.
    scores: Vector

    @classmethod
    def of(cls, null: WorkingModel, columns: Matrix, least: float = _ROUNDING) -> "Spectrum":
        """``columns`` is ``Z`` (n, k). A direction counts if it has the ``least`` share of it."""
        require_memory(4 * columns.size, "The columns of this test", "Use fewer rows or axes.")
        weighted = columns * null.root[:, None]
        left = null.project(weighted)
        sizes, vectors = np.linalg.eigh(weighted.T @ left)
        kept = np.flatnonzero(sizes > least * np.vdot(weighted, weighted))[::-1]
        turn = vectors[:, kept] / np.sqrt(sizes[kept])
        return cls(null, sizes[kept], left @ turn, null.residuals @ weighted @ turn)

    def test(self, weights: Vector | None = None) -> Score | None:
        """The test of ``Σ weights * scores²``, by default ``Q``; None if nothing is added."""
        weights = self.sizes if weights is None else weights
        if not len(weights):
            return None
        return _referred(
            self.null,
            float(weights @ self.scores**2),
            weights,
            np.ones(len(weights)),
            lambda: np.einsum("ij,ij,j->i", self.directions, self.directions, weights),
        )

    def over_ridges(self) -> Score | None:
        """One test over ridges from the strongest, which gives ``Q``, to nearly none.

        ``Q`` alone hardly sees the small directions, such as a curve's wiggles. A ridge of ``μⱼ``
        gives about the first ``j`` an equal say; ``j`` is 2, 4, 8 and so on.
        """
        ridges = self.sizes[2 ** np.arange(1, len(self.sizes).bit_length()) - 1]
        return combined([self.test(), *(self.test(self.sizes / (self.sizes + r)) for r in ridges)])


def scaled_axes(geometry: Geometry, weights: Vector, most: int) -> Matrix:
    """The leading ``most`` principal coordinates (n, k), each with the variance ``|λ|``."""
    axes = FixedRank(geometry, most)(weights / weights.sum(), EXACT, True).axes
    sizes = np.abs(axes.eigenvalues)
    return np.asarray(
        axes.scores() * np.sqrt(np.maximum(sizes / sizes.max(initial=0), _LEAST_AXIS))
    )


def combined(tests: Sequence[Score | None]) -> Score | None:
    """The strongest of some dependent tests, with one p-value for them all.

    That is Cauchy's rule (Liu and Xie 2020): the mean of ``cot(π p)`` has a Cauchy tail, whatever
    the dependence.
    """
    made = [test for test in tests if test is not None]
    if not made:
        return None
    best = min(made, key=lambda test: test.p_value)
    if len(made) == 1 or not np.finfo(float).tiny < best.p_value < _LARGEST_COMBINED:
        return best
    chances = np.minimum([test.p_value for test in made], _LARGEST_COMBINED)
    return replace(best, p_value=float(np.arctan2(1, np.mean(1 / np.tan(np.pi * chances))) / np.pi))


def _referred(
    null: WorkingModel, form: float, weights: Vector, dfs: Vector, diagonal: Callable[[], Vector]
) -> Score | None:
    """Refer ``form = εᵀ A ε`` to its law; ``A`` has these eigenvalues and that ``diagonal``."""
    mean, squares = float(dfs @ weights), float(dfs @ weights**2)
    # Dividing by the residuals' size takes their mean weight out of every direction.
    centre = 0.0 if null.known else mean / null.df
    variance = 2 * (squares - centre * mean)
    if variance <= np.sqrt(_ROUNDING) * squares or not null.total > 0:
        return None
    observed = value = form / null.dispersion
    if not null.is_normal:
        excess = null.excess_variance(diagonal() - (centre and centre * null.room))
        value = _rescaled(value, mean, max(1 + excess / variance, _LEAST_VARIANCE))
    if null.known:
        p_value = exceeds(weights, dfs, value)
    else:
        others = max(null.df - dfs.sum(), 0.0)
        p_value = exceeds(np.append(weights, 0.0) - value / null.df, np.append(dfs, others))
    return Score(observed * mean / squares, mean**2 / squares, p_value)


def _rescaled(value: float, mean: float, inflation: float) -> float:
    """A positive statistic, with ``inflation`` times too much variance, at the normal one."""
    return max(mean + (value - mean) / np.sqrt(inflation), 0.0)


@dataclass(frozen=True)
class RandomColumns:
    """The columns of ``design`` at ``own``, each times its coefficient's standard deviation."""

    design: Stacked
    size: int
    own: Indices
    deviations: Vector

    @classmethod
    def of(cls, linear: Linearised, own: Indices) -> "RandomColumns":
        """With variances that follow the shapes of the penalties, but not their chosen strengths.

        Where a term has several penalties, each alone would give it the same variance in all.
        """
        design = Stacked.of(linear)
        weights = np.concatenate([chunk.response.weights for chunk in linear.chunks])
        lengths, precision = design.gram(weights).diagonal[own], np.zeros(len(own))
        for shape in linear.problem.shapes[:, own]:
            precision += shape * (lengths[shape > 0] / shape[shape > 0]).sum()
        if not precision.all():
            # A user's ridge treats its coefficients alike. Unpenalised columns have no unit.
            is_ridged = linear.problem.ridge_matrix.diagonal[own].any()
            precision = np.where(is_ridged | (lengths == 0), 1.0, lengths)
        return cls(design, len(linear.state.coef), own, 1 / np.sqrt(precision))

    def __matmul__(self, values: Matrix) -> Matrix:
        coef = np.zeros((self.size, values.shape[1]))
        coef[self.own] = values * self.deviations[:, None]
        return self.design @ coef

    def sums(self, values: Matrix) -> Matrix:
        """``Zᵀ values``."""
        return self.design.sums(values)[self.own] * self.deviations[:, None]

    def test(self, null: WorkingModel) -> Score | None:
        """Whether they add to ``null``; None if it leaves nothing of them."""
        if self._are_many(null):
            return self._by_moments(null)
        return Spectrum.of(null, self @ np.eye(len(self.own))).over_ridges()

    def test_as_fixed(self, null: WorkingModel) -> Score | None:
        """The same with equal weight on every direction that they add: Rao's test."""
        if self._are_many(null):
            return self._by_moments(null)
        spectrum = Spectrum.of(null, self @ np.eye(len(self.own)), _OWN_COLUMN)
        return spectrum.test(np.ones(len(spectrum.sizes)))

    def _are_many(self, null: WorkingModel) -> bool:
        k = len(self.own)
        return k > _MOST_COLUMNS or (k > _FEW_COLUMNS and k * len(null.root) > _MOST_CELLS)

    def _by_moments(self, null: WorkingModel) -> Score | None:
        """The test of ``Q``, from ``tr Mʲ`` for j = 1 to 4, each the mean of ``vᵀ Mʲ v``.

        The entries of ``v`` are ±1, so only ``M``'s entries off the diagonal bring an error. For
        the levels of a category those are small.
        """
        random, root = np.random.default_rng(0), null.root[:, None]
        traces, diagonal, whole = np.empty((4, 0)), np.zeros(len(root)), 0.0
        while traces.shape[1] < _MOST_PROBES:
            probes = random.choice([-1.0, 1.0], (len(self.own), _BATCH))
            left = null.project(weighted := root * (self @ probes))
            once = self.sums(root * left)
            twice = self.sums(root * null.project(root * (self @ once)))
            pairs = (probes, once), (once, once), (once, twice), (twice, twice)
            traces = np.hstack([traces, [(a * b).sum(axis=0) for a, b in pairs]])
            diagonal += (left**2).sum(axis=1)
            whole += np.vdot(weighted, weighted)
            if traces[0].sum() <= _ROUNDING * whole:
                return None
            if traces[0].var(ddof=1) <= _PROBE_ERROR**2 * 2 * traces[1].sum():
                break
        form = float((self.sums(root * null.residuals[:, None]) ** 2).sum())
        law = _two_sizes(traces.mean(axis=1))
        return _referred(null, form, *law, lambda: diagonal / traces.shape[1])


def _two_sizes(traces: Vector) -> tuple[Vector, Vector]:
    """Two eigenvalues, and how often each occurs, with these four traces: Gauss's quadrature."""
    mean, second, third = traces[1:] / traces[0]
    variance = second - mean**2
    if variance > np.sqrt(_ROUNDING) * second:
        other = (third - 2 * mean * second + mean**3) / variance
        sizes, vectors = linalg.eigh_tridiagonal([mean, other], [np.sqrt(variance)])
        if sizes[0] > 0:
            return sizes, traces[0] * vectors[0] ** 2 / sizes
    return np.array([mean]), np.array([traces[0] / mean])
