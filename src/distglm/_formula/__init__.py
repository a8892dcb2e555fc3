"""The formula language: text -> a tree -> columns. Python never compiles any of it.

`parser` and `printer` turn text into a `tree` and back. `factor` ties a tree's names to columns,
`model` expands a formula into terms, and `evaluator` computes a factor on a table. What a model
file may hold is in `safety`.
"""

from distglm._formula.evaluator import Evaluator, side_by_side
from distglm._formula.factor import Factor
from distglm._formula.model import Formula

__all__ = ["Evaluator", "Factor", "Formula", "side_by_side"]
