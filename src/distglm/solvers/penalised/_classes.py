"""Several classes as one `Problem`: the multinomial logit model.

Of ``K`` classes the first is the reference. Each other has ``p`` coefficients on the same design,
for its log odds against the first, and these are stacked into one dense vector.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse, special

from distglm._core.typing import Indices, Matrix, Vector
from distglm._linalg.design_matrix import DesignMatrix
from distglm._linalg.symmetric import Symmetric
from distglm.families import Binomial, Family
from distglm.families._multinomial import against_rest
from distglm.penalties._constraints import Bounds
from distglm.solvers._edges import count_separated
from distglm.solvers._rows import Chunk, Rows
from distglm.solvers.penalised._problem import Expansion, Problem, State
from distglm.solvers.penalised._splitting import Piece
from distglm.terms._base import Smoother


@dataclass(frozen=True)
class ClassChunk(Chunk):
    """Rows with their ``classes``.

    To whatever reads only `eta` and the response, each row is one binomial success: that of its
    own class against the rest. This has the multinomial likelihood and Pearson statistic.
    """

    classes: Indices = field(kw_only=True)

    @classmethod
    def of(cls, chunk: Chunk) -> "ClassChunk":
        """From rows whose response is the position of their class."""
        y = chunk.response.y
        return cls(chunk.X, replace(chunk.response, y=np.ones(len(y))), classes=y.astype(np.intp))

    def predictors(self, coef: Vector) -> Matrix:
        """Each class's log odds against the first, (n, K)."""
        return np.insert(self.X @ coef.reshape(-1, self.X.q).T, 0, 0.0, axis=1)

    def eta(self, coef: Vector) -> Vector:
        return against_rest(self.predictors(coef), self.classes)[0]

    def deviance(self, predictors: Matrix) -> float:
        """``-2 Σ w log P(own class)``."""
        odds = against_rest(predictors, self.classes)[0]
        return float(-2 * self.response.weights @ special.log_expit(odds))


@dataclass(frozen=True)
class ClassesProblem(Problem):
    """Its rows are `ClassChunk`, and its states' family is the binomial."""

    @classmethod
    def of(cls, single: Problem, rows: Rows, n_classes: int, scale: float) -> "ClassesProblem":
        """From the problem of one linear predictor, which gives the penalties."""
        others = range(n_classes - 1)
        free = np.tile(single.free, len(others))
        return cls(
            rows=rows,
            n=single.n,
            total_weight=single.total_weight,
            q=len(free),
            free=free,
            pieces=[each for piece in single.pieces for each in _pieces(piece, n_classes)],
            smoothers=[_smoother(s, c, len(free)) for c in others for s in single.smoothers],
            scale=scale,
        )

    def expand(
        self, family: Family, coef: Vector, hessian: Symmetric | None = None, fisher: bool = False
    ) -> Expansion | None:
        deviance, gradient, found = self.rows.sum(_expand, coef)
        if not np.isfinite(deviance):
            return None
        return Expansion(deviance, gradient * self.free, found.masked(self.free))

    def deviances(self, family: Family, coef: Vector, move: Vector, steps: Vector) -> Vector:
        return np.asarray(self.rows.sum(_deviances, coef, move, steps))

    def drift(self, family: Family, coef: Vector, columns: Matrix, of_levels: Any) -> Vector:
        return np.asarray(self.rows.sum(_drift, coef, columns))

    def n_separated(self, state: State) -> int:
        """The most rows in which one class's probability runs to 0 or 1."""
        return 0 if state.previous is None else int(self.rows.sum(_separated, state).max())


def all_dense(matrix: Matrix) -> Symmetric:
    """A matrix in which no coefficient is held apart."""
    return Symmetric(matrix, np.zeros((0, len(matrix))), np.zeros(0))


def _pieces(piece: Piece, n_classes: int) -> list[Piece]:
    """A penalty on each class's departure from the mean of all, so that none is special.

    A constraint holds for each class's log odds against the first.
    """
    contrasts = (np.eye(n_classes) - 1 / n_classes)[:, 1:]
    if isinstance(piece.penalty, Bounds):
        contrasts = np.eye(n_classes - 1)
    operators = (sparse.kron(line[None], piece.operator, format="csr") for line in contrasts)
    return [replace(piece, operator=sparse.csr_array(operator)) for operator in operators]


def _smoother(smoother: Smoother, position: int, size: int) -> Smoother:
    start, span = position * len(smoother.shape), smoother.span
    return replace(
        smoother,
        shape=np.pad(smoother.shape, (start, size - start - len(smoother.shape))),
        span=slice(start + span.start, start + span.stop),
        id=None if smoother.id is None else f"{position}: {smoother.id}",
    )


def _expand(chunk: ClassChunk, coef: Vector) -> tuple[float, Vector, Symmetric]:
    """The gradient has blocks ``Xᵀ w (P_c - Y_c)``, and the Hessian ``Xᵀ w P_c (δ_cd - P_d) X``."""
    X, weights, predictors = chunk.X, chunk.response.weights, chunk.predictors(coef)
    chances = special.softmax(predictors, axis=1)
    n_classes = chances.shape[1]
    # One less a probability near one would have no digits.
    rest = chances @ (1 - np.eye(n_classes))
    errors = np.where(chunk.classes[:, None] == np.arange(n_classes), -rest, chances)
    gradient = np.concatenate([X.sums(weights * column) for column in errors.T[1:]])
    blocks = np.empty((n_classes - 1, X.q, n_classes - 1, X.q))
    for c, d in combinations_with_replacement(range(1, n_classes), 2):
        curvature = chances[:, c] * (rest[:, c] if c == d else -chances[:, d])
        blocks[c - 1, :, d - 1] = blocks[d - 1, :, c - 1] = X.gram(weights * curvature).dense
    return chunk.deviance(predictors), gradient, all_dense(blocks.reshape(len(coef), -1))


def _deviances(chunk: ClassChunk, coef: Vector, move: Vector, steps: Vector) -> Vector:
    here, change = chunk.predictors(coef), chunk.predictors(move)
    return np.array([chunk.deviance(here + step * change) for step in steps])


def row_covariances(X: DesignMatrix, covariance: Matrix) -> Matrix:
    """Each row's covariance of its ``K`` linear predictors, (n, K, K); the first is fixed."""
    others = len(covariance) // X.q
    blocks = covariance.reshape(others, X.q, others, X.q)
    result = np.zeros((len(X.dense), others + 1, others + 1))
    for c, d in combinations_with_replacement(range(others), 2):
        result[:, c + 1, d + 1] = result[:, d + 1, c + 1] = X.quadratic(
            blocks[c, :, d], np.empty(0)
        )
    return result


def _drift(chunk: ClassChunk, coef: Vector, covariance: Matrix) -> Vector:
    """The gradient of ``Σ w (Σ_c P_c Q_cc - Pᵀ Q P)``, for the `row_covariances` ``Q``."""
    chances = special.softmax(chunk.predictors(coef), axis=1)
    spread = row_covariances(chunk.X, covariance)
    in_chances = np.einsum("icc->ic", spread) - 2 * np.einsum("icd,id->ic", spread, chances)
    slopes = chances * (in_chances - np.vecdot(chances, in_chances)[:, None])
    return np.concatenate([chunk.X.sums(chunk.response.weights * each) for each in slopes.T[1:]])


@np.errstate(all="ignore")
def _separated(chunk: ClassChunk, state: State) -> Vector:
    assert state.previous is not None
    before, after = chunk.predictors(state.previous), chunk.predictors(state.coef)
    counts = []
    for c in range(after.shape[1]):
        response = replace(chunk.response, y=(chunk.classes == c) * 1.0)
        odds = against_rest(before, c)[0], against_rest(after, c)[0]
        counts.append(count_separated(response, *odds, Binomial(), state.converged))
    return np.array(counts)
