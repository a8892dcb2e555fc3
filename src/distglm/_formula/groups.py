"""lme4's notation for random effects, such as ``(1 + x || school/class)``."""

from collections.abc import Sequence

from distglm._formula.factor import Factor
from distglm._formula.printer import printed
from distglm._formula.tree import Call, Collection, Infix, Keyword, Name

#: One random effect is kept as a call of this name, since ``a | b`` as a factor means "or". Its
#: arguments are the groups, and ``slope`` lists what the effect multiplies.
BAR = "|"

Product = tuple[Factor, ...]


def random_effects(
    node: Infix, intercept: bool, slopes: Sequence[Product], groups: Sequence[Product]
) -> list[Factor]:
    """A factor for each effect in each grouping, from the terms on the two sides of the bar."""
    effects = [(), *slopes] if intercept else slopes
    if len(effects) > 1 and node.operators == ("|",):
        independent = printed(Infix(("||",), node.operands))
        raise ValueError(
            f"({printed(node)}) asks for correlated random effects, which cannot be fitted. For "
            f"independent ones write ({independent}), with the slopes centred. For 'or' write "
            f"I({printed(node)})."
        )
    return [_effect(group, slope) for group in groups for slope in effects]


def _effect(group: Product, slope: Product) -> Factor:
    multipliers = Keyword("slope", Collection("[]", tuple(factor.tree for factor in slope)))
    arguments = tuple(factor.tree for factor in group)
    return Factor.of(Call(Name(BAR, quoted=True), arguments, (multipliers,) if slope else ()))
