"""The arguments that decide the effective rank, checked against one another."""

from dataclasses import dataclass
from typing import Any

from distglm._core.arguments import integer, number, pair
from distglm._core.messages import choice

DEFAULT_SHARE = 0.95


@dataclass(frozen=True)
class RankChoice:
    """``method`` is ``"eff_rank"``, ``"rel_gvar"`` or a criterion."""

    method: str
    rank: int = 0
    share: float = DEFAULT_SHARE
    bounds: tuple[int, int] | None = None
    full: bool = True

    @classmethod
    def read(
        cls,
        criteria: tuple[str, ...],
        method: Any,
        eff_rank: Any,
        rel_gvar: Any,
        bounds: Any = None,
        full: Any = True,
    ) -> "RankChoice":
        """The first of ``criteria`` is the default."""
        if eff_rank is not None and rel_gvar is not None:
            raise ValueError("eff_rank and rel_gvar each fix the rank. Give only one of them.")
        implied = (
            "eff_rank" if eff_rank is not None else "rel_gvar" if rel_gvar is not None else None
        )
        if method is None:
            method = implied or criteria[0]
        method = choice("method", method, (*criteria, "eff_rank", "rel_gvar"))
        if implied not in (None, method):
            raise ValueError(f"{implied} fixes the rank, which contradicts method={method!r}.")
        if full not in (True, False):
            raise ValueError(f"full_search must be True or False, not {full!r}.")
        if method not in ("eff_rank", "rel_gvar"):
            if bounds is not None:
                low, high = (
                    integer("Each of range_eff_rank", k) for k in pair("range_eff_rank", bounds)
                )
                bounds = low, high
            return cls(method, bounds=bounds, full=bool(full))
        if bounds is not None or not full:
            unused = "range_eff_rank" if bounds is not None else "full_search=False"
            raise ValueError(f"{unused} belongs to a search, but {method} fixes the rank.")
        if method == "eff_rank":
            return cls(method, rank=integer("eff_rank", eff_rank))
        share = DEFAULT_SHARE if rel_gvar is None else rel_gvar
        return cls(method, share=number("rel_gvar", share, above=0, most=1))
