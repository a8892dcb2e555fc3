"""Leading eigenpairs of the distances under given weights, and the placing of new rows.

Private. The model is that of Boj et al. (2016), sections 2 and 3, called "the paper" here.

======  ===========================================================================
``w``   (n,) weights that sum to one, and ``D = diag(w)``
``Δ``   (n, n) squared distances
``K``   ``-Δ/2``, the *kernel*
``G``   ``J K Jᵀ`` with ``J = I - 1 wᵀ``: the inner products, centred under ``w``
``F``   ``D^½ G D^½``, whose eigenvalues are ``λ``
======  ===========================================================================

An *axis* is a vector of scores ``z`` with ``G D z = λ z`` and ``zᵀ D z = 1``: an eigenvector of
``F``, divided by ``√w``. Axes are ordered by ``|λ|``. Distances that are not Euclidean (a
*semi-metric*) have negative eigenvalues too.

A *dual* is an (n, k) matrix of coefficients on the training rows, with columns that sum to zero.
``K @ dual`` gives scores, up to a constant, to any row whose distances to them are known.

Start at `_base.Geometry`, the interface, and `_routes.geometry_of`, which chooses one.
"""
