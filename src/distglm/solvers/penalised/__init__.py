"""Penalised regression: Newton's method, ADMM, coordinate descent, smoothing and paths.

Every solver here minimises, over the coefficients ``β``,

    D(β) / 2 + βᵀ S β / 2 + Σₖ gₖ(Aₖ β).

``D`` is the deviance of ``n`` rows. ``S`` gathers the ridges and the smoothing penalties, which
are multiplied by the smoothing parameters ``λ`` (``lams``). Each ``gₖ`` is another convex
penalty, or a constraint, on linear combinations ``Aₖ β``. A *kink* is a point where a penalty or
a loss has no derivative, as the lasso has none at zero.

Shapes use these sizes throughout:

- ``p`` coefficients. The first ``q`` are dense; any others are the levels of one large category,
  or of the random effects.
- ``m`` rows of ``A``, which is the ``Aₖ`` stacked.
- ``s`` smoothing parameters.

Start reading at `_problem`, which states the objective, and `_solve`, which picks the solvers.
`_routes` sends a lasso on many columns to `_working_set` instead. The smoothing is chosen by
`_modes`, which minimises a `_criterion` through the updates of `_smoothing`.
"""
