"""How large a share of the deviance a model must explain before that is more than luck."""

import numpy as np

from distglm.inference._record import FitRecord

#: A gain over the mean counts once it exceeds so many of its standard errors.
_ERRORS = 2.0


def doubt(
    record: FitRecord,
    null_deviance: float,
    in_sample: float,
    held_out: float,
    is_tuned: bool = False,
    n_held: int | None = None,
) -> float:
    """The margin of error of the share that is explained out of sample.

    If a fit moves row ``i`` from the mean by ``δᵢ``, and the row's error is ``eᵢ``, its gain in
    deviance is about ``Σ (δᵢ² + 2 δᵢ eᵢ)``. That has the variance ``4 φ Σ δᵢ²`` for a dispersion
    ``φ``, and ``Σ δᵢ²`` is about the gain in sample. So no row is needed, only totals.

    A figure that ``is_tuned`` on its own rows is too good by an unknown amount. It is allowed to
    be so by as much as it fell from the figure in sample.
    """
    if not (0 < null_deviance < np.inf and np.isfinite(held_out)):
        return 0.0
    gain = np.fmax(in_sample, max(held_out, 0.0))
    # Errors in sample are smaller than the noise by about as much as held-out ones are larger.
    dispersion = max(1 - (gain + held_out) / 2, 0.0) * null_deviance / record.n
    if record.family.is_exponential:
        # The mean deviance of rare events is far below their dispersion.
        dispersion = np.fmax(dispersion, record.dispersion)
    judged = 1.0 if n_held is None else min(n_held / record.n, 1.0)
    error = 2 * np.sqrt(dispersion * gain / null_deviance / judged)
    return float(_ERRORS * error + is_tuned * (gain - held_out))
