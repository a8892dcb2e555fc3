"""Site scores, and each axis' share of the variability."""

from typing import Any

import numpy as np
import pandas as pd

from distglm._core.activity import reported
from distglm._core.arguments import integer
from distglm._core.messages import count
from distglm._core.typing import Data
from distglm.inference._principal import Principal
from distglm.inference._sites import Sites
from distglm.inference._species import deviations

_USUAL_AXES = 5


class Ordination:
    """The rows on the principal coordinates of a model's distances, from `ordination`.

    Printing it gives `axes`, with notes on what the shares are shares of.

    Attributes
    ----------
    scores : DataFrame
        The site scores: a line for each training row of positive weight, and the columns
        ``"axis 1"``, ``"axis 2"``, ... They are in the distances' units, as from R's ``cmdscale``.
        Each axis has its farthest row on the positive side.
    axes : DataFrame
        A line for each axis. ``eigenvalue`` is the weighted variance of its scores, with a minus
        sign on an imaginary axis; times ``n``, it is that of ``cmdscale``. ``share`` is its
        absolute value over `total`, and ``cumulative`` the running sum. ``fit_share`` is the share
        of the variance of the fit's distance part that lies along the axis.
    total : float
        The sum of the absolute values of all the eigenvalues, shown or not, after any correction.
        Under ``correction="clip"``, the sum of the positive ones.
    negative_share : float
        The negative eigenvalues' share of the sum of all absolute values.
    weights : Series
        The rows' weights, which sum to one: a `DBGLM`'s working weights, or else the fit's own.
    """

    def __init__(self, sites: Sites, principal: Principal) -> None:
        self._sites, self._principal = sites, principal
        names = pd.Index([f"axis {j + 1}" for j in range(len(principal.eigenvalues))])
        self.scores = pd.DataFrame(principal.coordinates, sites.labels, names)
        self.weights = pd.Series(principal.weights, sites.labels, name="weight")
        self.total, self.negative_share = float(principal.total), principal.negative_share
        fitted = deviations(sites.fitted, principal.weights)
        along = (principal.scores.T * principal.weights) @ fitted
        variance = (principal.weights @ fitted**2).sum()
        columns = {
            "eigenvalue": principal.eigenvalues,
            "share": principal.shares,
            "cumulative": principal.shares.cumsum(),
            "fit_share": (along**2).sum(axis=1) / (variance or np.nan),
        }
        self.axes = pd.DataFrame(columns, names)

    @reported("Placing rows")
    def place(self, X: Data) -> pd.DataFrame:
        """The scores of new rows, by Gower's formula for adding a point. The axes stay as they are.

        Parameters
        ----------
        X : table or matrix
            As for the model's ``predict``. For a `GAM`, only the `Distance` term's columns.

        Returns
        -------
        DataFrame
            With the columns of `scores`.
        """
        rows = self._sites.measured(X)
        placed = self._principal.placement(rows) * self._principal.lengths
        return pd.DataFrame(placed, rows.labels, self.scores.columns)

    def __repr__(self) -> str:
        heading = f"Principal coordinates of {count(len(self.scores), 'row')}"
        shares = dict.fromkeys(self.axes.columns[1:], "{:.3f}".format)
        table = self.axes.to_string(formatters={"eigenvalue": "{:.4g}".format, **shares})
        return "\n".join([heading, table, *(f"{note}." for note in self._principal.notes)])


@reported("Finding principal coordinates")
def ordination(model: Any, n_axes: int | None = None, *, term: str | None = None) -> Ordination:
    """Site scores on the principal coordinates of a model's distances, and each axis' share.

    For squared distances ``Δ`` and weights ``w`` that sum to one, with ``D = diag(w)`` and
    ``J = I - 1wᵀ``, the axes solve ``-½ J Δ Jᵀ D z = λ z`` with ``zᵀ D z = 1``. They come in order
    of ``|λ|``. The scores are ``z √|λ|``, and an axis' share is ``|λ| / Σ|λ|``.

    The weights are the rows' own, except in a `DBGLM`, whose axes follow its working weights and so
    depend on the response. An `AdaptiveDBGLM` has the axes of the distance that it learned.

    Parameters
    ----------
    model : fitted model
        A distance-based model, a `GAM` with a `distglm.terms.Distance` term, or a `Classifier`
        whose classes share one set of axes. It must keep its training rows.
    n_axes : int, optional
        By default five, or all if there are fewer. A `DBLM` or `DBGLM` that was fitted on a matrix
        has only the axes that it kept, and other models fitted on one have none.
    term : str, optional
        The label of the `Distance` term, if there are several.

    Returns
    -------
    Ordination

    Examples
    --------
    >>> import distglm as dg
    >>> corners = pd.DataFrame([[0, 0], [0, 1], [3, 0], [3, 1]], list("abcd"))
    >>> ordination(dg.DBLM(eff_rank=1).fit(corners, [1, 2, 4, 6])).axes["share"].round(2).tolist()
    [0.9, 0.1]
    """
    sites = Sites.of(model, term)
    if n_axes is None:
        return Ordination(sites, sites.principal(_USUAL_AXES))
    principal = sites.principal(wanted := integer("n_axes", n_axes))
    sites.require_axes(principal, wanted)
    return Ordination(sites, principal)
