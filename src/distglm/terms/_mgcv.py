"""Which term a formula's ``s()``, ``te()`` or ``ti()`` is, by its columns and mgcv's options."""

import math
from collections.abc import Callable
from typing import Any

from distglm._core.messages import listing, quote
from distglm._formula import Factor
from distglm._formula.spellings import SMOOTHS
from distglm.terms._base import Term, listed
from distglm.terms._margins import BASES, THIN_PLATE
from distglm.terms._random import ByType, CurvesByType
from distglm.terms._splines import Spline, Tensor, ThinPlate

#: A class, its arguments, and its options.
Made = tuple[Callable[..., Term], list[Any], dict[str, Any]]

#: By default a margin of ``d`` columns has this to the power ``d`` as its size.
_MARGIN_SIZE = 5


def smooth(columns: list[Factor], given: dict[str, Any], text: str) -> Made:
    """``s(...)``. It is a cubic spline unless several columns, ``m`` or ``bs`` say otherwise."""
    options = _without_defaults(given)
    is_plate = len(columns) > 1 or "m" in options
    bs = _basis(options.pop("bs", "tp" if is_plate else "cr"), (*BASES, "re", "fs"), text)
    if bs == "re":
        return ByType, [columns], _of_random(options, text)
    if bs == "fs":
        if len(columns) < 2:
            raise ValueError(f"{text} needs a number and then the groups, as in s(x, g, bs='fs').")
        return CurvesByType, [columns[:-1], columns[-1]], _of_curves(options, text)
    if bs in THIN_PLATE:
        return ThinPlate, [columns], options | {"bs": bs}
    if len(columns) > 1:
        raise ValueError(
            f"With bs={bs!r}, {text} takes one column. For a surface use te(), or bs='tp'."
        )
    return Spline, columns, options | {"bs": bs}


def product(columns: list[Factor], given: dict[str, Any], text: str, interaction: bool) -> Made:
    """``te(...)`` or ``ti(...)``."""
    options = _without_defaults(given)
    if "interaction" in options:
        raise ValueError(f"In {text}, leave out interaction=: ti() is one, and te() is not.")
    if isinstance(bs := options.get("bs", "cr"), list | tuple):
        options["bs"] = [_basis(each, BASES, text) for each in bs]
    else:
        options["bs"] = _basis(bs, BASES, text)
    if isinstance(options.get("m"), list):
        options["m"] = [None if _is_na(each) else each for each in options["m"]]
    if "d" in options and "k" not in options:
        # More than all the columns is refused later.
        sizes = [d if d in range(len(columns) + 1) else 1 for d in listed(options["d"])]
        options["k"] = [_MARGIN_SIZE**d for d in sizes]
    options["interaction"] = options.pop("mc", True) if interaction else False
    return Tensor, [columns], options


def _is_na(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _without_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Less those that ask for the default in mgcv's words: ``k=-1``, ``m=NA``, ``xt=NULL``."""

    def is_default(name: str, value: Any) -> bool:
        is_na = name in ("k", "m", "d", "xt", "pc", "mc") and _is_na(value)
        return is_na or (name, value) in (("k", -1), ("np", True))

    return {name: value for name, value in options.items() if not is_default(name, value)}


def _basis(given: Any, known: tuple[str, ...], text: str) -> str:
    name = str(given).lower()
    if name not in known:
        advice = SMOOTHS.get(name, "Leave it out for a natural cubic spline.")
        choices = listing(known, len(known))
        raise ValueError(f"In {text}, bs must be one of {choices}, not {quote(given)}. {advice}")
    return name


def _of_random(options: dict[str, Any], text: str) -> dict[str, Any]:
    if "slope" in options:
        raise ValueError(f"In {text}, a slope stands among the columns: s(x, g, bs='re').")
    if "k" in options:
        raise ValueError(f"{text} has an effect for each group, so leave out k.")
    return {"slope" if name == "by" else name: value for name, value in options.items()}


def _of_curves(options: dict[str, Any], text: str) -> dict[str, Any]:
    """``xt`` names the basis: as ``"cr"``, or as ``list(bs="cr")``."""
    extra = options.pop("xt", "tp")
    extra = extra if isinstance(extra, dict) else {"bs": extra}
    if extra.keys() != {"bs"}:
        raise ValueError(f"In {text}, xt can only name the basis, as in xt=list(bs='cr').")
    return options | {"bs": _basis(extra["bs"], BASES, text)}
