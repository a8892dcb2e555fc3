"""The generalised additive model."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from sklearn.base import clone

from distglm._core.activity import reported
from distglm._core.typing import Data, Vector
from distglm._formula.callers import Borrowed
from distglm._inputs.predictors import ByTerms
from distglm._inputs.training import Request
from distglm.families import Family, Link
from distglm.families._multinomial import Multinomial
from distglm.inference._record import record_as, record_of
from distglm.models._base import Method, Model, publish
from distglm.models.additive._borrowing import expressions_in, searched_values
from distglm.models.additive._classes import ClassesMethod
from distglm.models.additive._classes_record import AdditiveClassesRecord
from distglm.models.additive._method import AdditiveMethod
from distglm.models.additive._record import AdditiveRecord
from distglm.terms import Term


class GAM(Model):
    """A generalised additive model with penalties, constraints and automatic smoothing.

    Minimises half the deviance plus the terms' penalties, with a free intercept.

    Parameters
    ----------
    formula : str, optional
        Such as ``"y ~ s(age, k=12) + te(lon, lat) + power + C(region) + offset(log(years))"``.
        ``s``, ``te``, ``dist``, ``C`` and ``linear`` take the arguments of the classes in
        `distglm.terms`, as constants. Rows that it cannot use are dropped with a warning.
    terms : list of Term, optional
        Instead of a formula, or beside it. With neither, each numeric column gets a line plus a
        spline on its ranks, and each other column an effect for each level. All are shrunk, and
        take missing values.
    family : str or Family, default="gaussian"
        As for `DBGLM`, or ``dg.families.Quantile(tau)`` or ``dg.families.Huber(delta)``. Inside
        a `Classifier` also ``"multinomial"``: see `log_odds`.
    link : str, optional
    smoothing : {"reml", "gcv"}, default="reml"
        How smoothing parameters are chosen where a term does not fix them. With a known
        dispersion GCV is UBRE, as in mgcv.
    select : bool, optional
        Also penalise what each smooth's penalty leaves free, such as a spline's straight line,
        so that an idle term can shrink to nothing. By default only with neither formula nor terms.
    penalty_scale : float or {"cv", "bic"}, default=1.0
        Multiplies every ``penalty`` (not the smoothing), or is chosen along a path by five-fold
        cross-validation or BIC. BIC is corrected for fits that come close to interpolating or
        separating the rows; ``selection_`` then has the column ``bicc``.
    solver : {"auto", "newton", "admm"}, default="auto"
        Newton's method takes smooth problems. ADMM takes every convex one. ``"auto"`` takes
        Newton steps wherever the loss is smooth, with ADMM inside each if a penalty is not;
        and coordinate descent for a lasso, elastic net or group lasso on many columns.
    dispersion : float, optional
        Its known value, for a family that would estimate it.
    unseen : {"error", "neutral"}, default="error"
        What a level that training did not see gives: an error, or its term's average.
    max_iter : int, default=500
        The most steps of each solver.
    tol : float, default=1e-10
        Stop when a step would improve the objective by less than this share.

    Attributes
    ----------
    intercept_ : float
    coef_ : ndarray
        The terms' coefficients in order, named in ``coef_names_``. Those in ``aliased_`` add
        nothing to earlier ones, and are zero.
    objective_ : float
    edf_ : float
        The effective degrees of freedom, the intercept included.
    term_edf_, smoothing_parameters_ : Series
        By term, and by smoothing penalty.
    penalty_scale_ : float
    selection_ : DataFrame
        Every criterion by ``penalty_scale``.
    history_ : DataFrame
        The stage, objective, and relative primal and dual residuals of each step.
    solver_ : {"newton", "newton with admm", "admm", "coordinate descent"}

    Notes
    -----
    The other attributes are those of `DBGLM` that do not concern the rank.

    Examples
    --------
    >>> data = {"dose": [0, 1, 2, 3, 4, 5], "effect": [1.0, 3.0, 2.0, 5.0, 4.0, 6.0]}
    >>> GAM("effect ~ C(dose, constraint='increasing')").fit(data).fitted_values_.round(6)
    array([1. , 2.5, 2.5, 4.5, 4.5, 6. ])
    """

    _title = "Generalised additive model"
    _takes_classes = True
    _borrowed = Borrowed()

    def __init__(
        self,
        formula: str | None = None,
        *,
        terms: Sequence[Term] | None = None,
        family: str | Family = "gaussian",
        link: str | Link | None = None,
        smoothing: str = "reml",
        select: bool | None = None,
        penalty_scale: float | str = 1.0,
        solver: str = "auto",
        dispersion: float | None = None,
        unseen: str = "error",
        max_iter: int = 500,
        tol: float = 1e-10,
    ) -> None:
        self.formula = formula
        self.terms = terms
        self.family = family
        self.link = link
        self.smoothing = smoothing
        self.select = select
        self.penalty_scale = penalty_scale
        self.solver = solver
        self.dispersion = dispersion
        self.unseen = unseen
        self.max_iter = max_iter
        self.tol = tol
        self._borrow()

    def set_params(self, **params: Any) -> Self:
        super().set_params(**params)
        self._borrow()
        return self

    def __sklearn_clone__(self) -> Self:
        self._borrow(*searched_values())
        twin: Self = super().__sklearn_clone__()
        twin._borrow(earlier=self._borrowed)
        return twin

    def _borrow(self, *values: Any, earlier: Borrowed | None = None) -> None:
        """Note the caller's functions now, since a fit may run where the caller is not."""
        texts = expressions_in([self.formula, self.terms, *values])
        if (borrowed := (earlier or self._borrowed).with_those_in(texts)).functions:
            self._borrowed = borrowed

    def fit(self, X: Data, y: Data = None, sample_weight: Data = None, offset: Data = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame, Dask frame or array of shape (n, p)
            With a Dask frame the other arguments are names of its columns, or Dask series.
        y : array of shape (n,), optional
            Needless if the formula names it, and then it must be the same. For a binomial family
            also two labels, or (n, 2) successes and failures.
        sample_weight, offset : array of shape (n,), optional
            With a formula they may also name a column, or be an expression.

        Returns
        -------
        self
        """
        inputs = {"y": y, "sample_weight": sample_weight, "offset": offset}
        return self._fit(Request(X, inputs, self.formula))

    def _fit(self, request: Request, family: Family | None = None) -> Self:
        if not isinstance(self.formula, str | None):
            raise ValueError(f"formula must be text, not {self.formula!r}. Pass terms as terms=.")
        with self._borrowed.lent():
            return super()._fit(request, family)

    @reported("Predicting")
    def predict_terms(self, X: Data) -> pd.DataFrame:
        """Each term's part of the linear predictor.

        Returns
        -------
        DataFrame of shape (m, n_terms)
            With ``intercept_`` and the offset, a row adds up to `predict_link`.
        """
        if isinstance(joint := record_of(self), AdditiveClassesRecord):
            parts = {label: self.log_odds(label).predict_terms(X) for label in joint.log_odds}
            return pd.concat(parts, axis=1)
        record = record_as(self, AdditiveRecord, "terms")
        return record.layout.by_term(record.locate(X)[0], record.coef[:, 0], record.lenient)

    def log_odds(self, label: Hashable) -> Self:
        """One class's part of a multinomial fit: its log odds against the first class.

        The joint model's ``intercept_`` and ``coef_`` have a row for each class after the first,
        and ``term_edf_`` and ``smoothing_parameters_`` a column.

        Parameters
        ----------
        label : hashable
            Any class but the first.

        Returns
        -------
        GAM
            A binomial model for ``coef_table``, ``plot`` and `distglm.inference.term_tests`.
            Nothing is fitted again, and its standard errors are the joint model's. It has no
            deviance or rows of its own.
        """
        joint = record_as(self, AdditiveClassesRecord, "classes")
        part = replace(joint.against_first(label), call=f"{joint.call}.log_odds({label!r})")
        model: Self = clone(self).set_params(family="binomial")
        return publish(model, part)

    def coef_table(
        self, level: float = 0.95, cov: str | None = None, method: str = "wald"
    ) -> pd.DataFrame:
        """As `DBGLM.coef_table`. Several classes have their `log_odds` one below another.

        Returns
        -------
        DataFrame
        """
        if not isinstance(joint := record_of(self), AdditiveClassesRecord):
            return super().coef_table(level, cov, method)
        tables = {c: self.log_odds(c).coef_table(level, cov, method) for c in joint.log_odds}
        return pd.concat(tables)

    def plot(self, *arguments: Any, **options: Any) -> Any:
        """The model's usual plots: `distglm.plots.overview`, which lists the arguments.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if isinstance(record_of(self), AdditiveClassesRecord):
            raise ValueError(
                "Each class has its own terms. Use the Classifier's plot(), or "
                "model.log_odds(label).plot()."
            )
        return super().plot(*arguments, **options)

    @property
    def leverage_(self) -> Vector:
        """The diagonal of the hat matrix, computed when it is first asked for."""
        return record_of(self).leverage

    def _predictors(self, family: Family) -> ByTerms:
        return ByTerms(self.terms, takes_gaps=self.formula is None and self.terms is None)

    def _method(self, family: Family, predictors: ByTerms) -> Method:
        if isinstance(family, Multinomial):
            return ClassesMethod(self, family, predictors)
        return AdditiveMethod(self, family, predictors)


def lend_functions(model: GAM, functions: dict[str, Any]) -> None:
    """Let later fits of a loaded model use these, and no others of the caller's."""
    model._borrowed = Borrowed(functions)
