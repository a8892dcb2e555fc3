"""A small table of three overlapping classes."""

import numpy as np
import pandas as pd

import distglm as dg

_RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(_RANDOM.normal(size=(75, 2)).round(3), columns=["x", "z"])
_SCORES = TABLE.to_numpy() @ [[0, 1.5, 0], [0, 0, 1.5]] + _RANDOM.gumbel(size=(75, 3))
TABLE["kind"] = np.array(["ash", "elm", "oak"])[_SCORES.argmax(axis=1)]
TABLE["is_oak"] = np.where(TABLE.kind == "oak", "yes", "no")
TABLE["w"] = _RANDOM.integers(1, 4, 75)
X = TABLE[["x", "z"]]

#: The estimator and the response of each shape of classifier.
SHAPES = {
    "two": (dg.DBGLM("binomial", eff_rank=2), "is_oak"),
    "rest": (dg.DBGLM("binomial", eff_rank=2), "kind"),
    "joint": (dg.GAM("~ x + z", family="multinomial"), "kind"),
}


def fitted(shape, **inputs):
    estimator, response = SHAPES[shape]
    return dg.Classifier(estimator).fit(X, TABLE[response], **inputs)
