"""What a fit has learnt about its inputs, and needs in order to read new rows."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real

from distglm._core.messages import warn
from distglm._core.typing import Data, Vector
from distglm._data.tables import Columns
from distglm._formula import Evaluator, Factor
from distglm._inputs.design import Design
from distglm._inputs.names import Names
from distglm._inputs.response import RowIndex
from distglm.exceptions import DataWarning


@dataclass(frozen=True)
class Reading:
    """How the training data were read. It holds none of their rows."""

    #: The input's columns, as in ``feature_names_in_``.
    columns: Columns
    #: What each of the predictors held, in the words of `distglm._data.tables.contents`.
    contents: dict[Hashable, str]
    #: The formula, if there was one, and what its expressions and the terms' have learnt.
    design: Design | None
    evaluate: Evaluator
    #: A binomial response's failure and success, if it came as labels. In a model of one class
    #: against the rest, the failure is None.
    labels: list[Hashable] | None
    has_offset: bool
    #: The offset's expressions, where the fit was of a matrix with a table beside it.
    table_offsets: tuple[Factor, ...] = ()
    names: Names = field(default_factory=Names)

    def asks_for_rates(self, given: Data) -> bool:
        """Whether ``given`` is the number 0 in place of the formula's own ``offset()``.

        An array of zeros is not: it could as well mean that nothing is to be added.
        """
        is_zero = isinstance(given, Real) and given == 0
        design = self.design
        is_in_formula = design is not None and design.formula.offsets and not design.outer_offset
        return bool(is_zero and is_in_formula)

    def refuse_rates(self, given: Data) -> None:
        """For callers that compare predictions with a response."""
        if self.asks_for_rates(given):
            raise ValueError(
                "offset=0 would set rates against a response that has the formula's offset() in "
                "it. Leave offset out."
            )

    def offset(self, X: Data, rows: RowIndex, given: Data) -> Vector:
        """The offset of new rows: what is ``given``, and what the formula finds in ``X``."""
        shift, lacking = rows.offset(given), given is None and self.has_offset
        if self.design is not None and not self.asks_for_rates(given):
            shift, lacking = self.design.offset(X, None if given is None else shift)
        if lacking:
            warn(
                "The model was fitted with an offset, but none is given for these rows, so it is "
                "taken as 0. Pass offset=, or offset=0 to say that this is meant.",
                DataWarning,
            )
        return shift
