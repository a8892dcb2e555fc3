"""One table for the tests of mgcv's terms, made without a generator so that R's values last."""

import numpy as np
import pandas as pd

_ROW = np.arange(240)
_x, _u, _v = ((_ROW * np.sqrt(prime)) % 1 for prime in (2, 3, 7))
_g, _h = np.floor(3 * (_ROW * np.sqrt(11) % 1)).astype(int), _ROW % 12
_z = 5 + 3 * _u**2
_smooth = np.sin(5 * _x) + 2 * _x * np.cos(2 * _z) + (_g == 1) * np.sin(6 * _x)
_random = 0.6 * np.sin(2.3 * _h) + np.cos(1.7 * _h) * _v

DATA = pd.DataFrame(
    {
        "x": _x.round(2),
        "z": _z,
        "v": _v,
        "g": np.array(list("abc"))[_g],
        "o": pd.Categorical.from_codes(_g, list("abc"), ordered=True),
        "h": [f"h{level:02}" for level in _h],
        "code": 10 * _h,
        "y": _smooth + _random + 0.5 * np.sin(_ROW**2),
    }
)
