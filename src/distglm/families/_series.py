"""The compound Poisson-gamma density, as a sum over the number of amounts (Dunn and Smyth 2005).

A response is the sum of a Poisson number ``j`` of gamma amounts, each of shape ``a``. If its mean
equals the response ``y``, and ``λ`` is the Poisson rate, Stirling's formula gives its density as

    √a / (2π y) Σⱼ exp(-(1 + a) (j log(j / λ) - j + λ) - δ(j) - δ(a j)),

where ``δ`` is that formula's error. In this form nothing overflows or cancels. SciPy's
``log_wright_bessel`` is the same sum, but does both for powers near 1.
"""

import math

from distglm._core.compiled import compiled
from distglm._core.typing import Vector

#: From here on, the first term that the series for ``δ`` omits is below 1e-13.
_SERIES_FROM = 15.0
#: A term this far below the central one, in logs, is lost in rounding.
_NEGLIGIBLE = -37.0
#: Many terms form a smooth bell, of which every so many give the sum. At this share of the bell's
#: standard deviation, the error is about ``exp(-2 π² / share²)``, or 1e-17.
_STRIDE = 0.7
#: Beyond this many amounts, or this total shape, the sum is its normal limit to eight digits.
_NORMAL_FROM = 1e7


@compiled
def _stirling_error(x: float) -> float:
    if x < _SERIES_FROM:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)
    z = 1 / (x * x)
    return (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z / 1680))) / x


@compiled
def _log_term(j: float, rate: float, shape: float) -> float:
    gap = j - rate
    deviance = j * math.log1p(gap / rate) - gap
    return -(1 + shape) * deviance - _stirling_error(j) - _stirling_error(shape * j)


@compiled
def _one_row(rate: float, shape: float) -> tuple[float, float, float]:
    """The log of the sum, and the mean and variance of ``j - λ`` under its terms."""
    stride = max(1.0, float(int(_STRIDE * math.sqrt(rate / (1 + shape)))))
    centre = max(1.0, float(int(rate)))
    height = _log_term(centre, rate, shape)
    total, first, second = 1.0, 0.0, 0.0
    for step in (stride, -stride):
        away = step
        while centre + away >= 1:
            log_share = _log_term(centre + away, rate, shape) - height
            if not log_share > _NEGLIGIBLE:
                break
            if log_share > 0:
                # Measure from the largest term, so that none overflows.
                shrink = math.exp(-log_share)
                total, first, second = total * shrink, first * shrink, second * shrink
                height, log_share = height + log_share, 0.0
            share = math.exp(log_share)
            total += share
            first += share * away
            second += share * away * away
            away += step
    mean = first / total
    return height + math.log(stride * total), centre - rate + mean, second / total - mean * mean


@compiled
def saturated_sums(rates: Vector, shape: float) -> tuple[float, float, float]:
    """``Σ log(y * density)`` over rows of positive ``y``, and two derivatives in ``-log λ``."""
    value, slope, curvature = 0.0, 0.0, 0.0
    for rate in rates:
        if not rate * min(shape, 1.0) < _NORMAL_FROM:
            value += 0.5 * math.log(rate * shape / (2 * math.pi * (1 + shape)))
            slope -= 0.5
            continue
        log_sum, excess, variance = _one_row(rate, shape)
        value += log_sum + 0.5 * math.log(shape) - math.log(2 * math.pi)
        slope -= (1 + shape) * excess
        curvature += (1 + shape) * ((1 + shape) * variance - rate)
    return value, slope, curvature
