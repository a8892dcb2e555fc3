"""Leading eigenpairs of the distances under given weights, and the placing of new rows.

Private. Notation: ``w`` are weights summing to one and ``D = diag(w)``; ``K = -Δ/2``; ``G`` is
``K`` centred under ``w``. An *axis* is a vector of scores ``z`` with ``G D z = λ z`` and
``zᵀ D z = 1``: an eigenvector of the paper's ``F``, divided by ``√w``.
"""
