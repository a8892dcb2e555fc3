"""Models that are one regression on some axes of the distances."""

from collections.abc import Iterator

import numpy as np
from sklearn.utils.validation import check_is_fitted

from distglm._core.memory import require_memory
from distglm._core.typing import Matrix, Vector
from distglm._linalg.design_matrix import DesignMatrix
from distglm._linalg.symmetric import Symmetric
from distglm.geometry._placement import Placement
from distglm.inference._linearised import Linearised
from distglm.metrics._base import Encoded
from distglm.models.distance._metric import DistanceModel, Training
from distglm.solvers._rows import Chunk, LocalRows
from distglm.solvers.axes._iwls import Fit
from distglm.solvers.penalised._problem import Problem, State


class AxesModel(DistanceModel):
    """Keeps the rows' scores, and the map that gives new rows theirs."""

    def hat_matrix(self) -> Matrix:
        """The hat matrix of the last step: equation (1) of Boj et al., without the intercept.

        Returns
        -------
        ndarray of shape (n, n)
        """
        check_is_fitted(self)
        n = len(self._scores)
        require_memory(n * n, f"The {n:,} × {n:,} hat matrix", "Its diagonal is in leverage_.")
        weights = self.working_weights_ / self.working_weights_.sum()
        return np.asarray(self._scores @ (self._scores.T * weights))

    def _keep_axes(self, fit: Fit, placement: Placement) -> None:
        self._coef, self._placement = fit.coef, placement
        self._linear = placement.then(fit.coef[1:, None], fit.coef[:1])
        self._information = fit.information
        self.eff_rank_, self.n_iter_, self.converged_ = len(fit.axes), fit.n_iter, fit.converged
        self.convergence_criterion_ = fit.criterion

    def _keep(
        self, fit: Fit, placement: Placement, training: Training, scores: dict[str, float]
    ) -> None:
        self._keep_axes(fit, placement)
        assert fit.eta is not None
        self._scores, eta = fit.axes.scores(), fit.eta
        if training.left_out is not None:
            others = ~training.used
            self._scores, eta = training.spread(self._scores), training.spread(eta)
            self._scores[others] = placement(training.left_out)
            eta[others] = (
                fit.coef[0] + self._scores[others] @ fit.coef[1:] + training.everyone.offset[others]
            )
        self.working_weights_ = training.spread(fit.axes.weights * fit.information)
        squares = np.einsum("ij,ij->i", self._scores, self._scores)
        self.leverage_ = training.spread(fit.axes.weights) * (1 + squares)
        self._store(fit.family, training.everyone, training.rows.labels, eta, len(fit.coef), scores)

    def _linearise(self) -> Linearised:
        size, placement, scale = len(self._coef), self._placement, self.null_deviance_ / 2

        def design(located: Encoded) -> Iterator[DesignMatrix]:
            for start in range(0, len(located), 2**16):
                yield DesignMatrix.of_dense(placement(located[start : start + 2**16]))

        def problem() -> Problem:
            scores, response, used = self._scores, self._response, self.prior_weights_ > 0
            rows = LocalRows([Chunk(DesignMatrix.of_dense(scores[used]), response.take(used))])
            total, free = float(response.weights.sum()), np.ones(size, dtype=bool)
            return Problem(
                rows, int(used.sum()), total, size, free, scale=scale if scale > 0 else 1.0
            )

        # The scores are orthonormal under the working weights.
        information = Symmetric.of_diagonal(np.full(size, self._information), size)
        return Linearised(
            state=State(self.family_.frozen(), self._coef, np.empty(0), converged=True),
            information=information,
            precision=information,
            names=["Intercept", *(f"axis {j}" for j in range(1, size))],
            aliased=np.zeros(size, dtype=bool),
            shown=np.arange(size),
            to_user=np.array,
            design=design,
            build_problem=problem,
            terms={"axes": (np.arange(1, size), False)},
        )

    def _predictor(self, located: Encoded) -> Vector:
        return self._linear(located)[:, 0]
