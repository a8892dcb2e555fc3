"""Any text is a formula that fits, or is clearly refused. None is compiled.

DISTGLM_FUZZ=N runs N times as many cases.
"""

import faulthandler
import os
import random
import re
import sys

import numpy as np
import pandas as pd
import pytest

import distglm as dg
from distglm._formula.functions import FUNCTIONS
from tests.audit import watched
from tests.io.forgery import Forgery

pytestmark = pytest.mark.filterwarnings("ignore")

CASES = 400 * int(os.environ.get("DISTGLM_FUZZ", "1"))
#: A case takes some milliseconds, so this long is a hang even on a busy machine.
PATIENCE = 120
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "a": RNG.uniform(1, 5, 24),
        "m": np.where(np.arange(24) % 7, RNG.normal(size=24), np.nan),
        "k": RNG.integers(0, 4, 24),
        "u": RNG.random(24) < 0.5,
        "g": RNG.choice(list("pqr"), 24),
        "o": pd.Categorical(RNG.choice(list("SML"), 24), list("SML"), ordered=True),
        "day": pd.date_range("2020", periods=24),
        "y": RNG.normal(size=24),
    }
)
VALUES = [
    *(*DATA.columns, "a", "k", "0", "1", "2", "3", "-1", "0.5", "1e308", "9" * 30, "Inf", "NA"),
    *("TRUE", "NULL", "'p'", "''", "'2020-01-05'", "c(1, 2)", "c()", "[2, 3]", "c('p', 'q')"),
    *("1:3", "pi", "`a`", "poly(a, 2)", "(1, 2)", "[[1]]", "{a}", "int", "Ridge(1)", "np.pi"),
]
OPERATORS = "+ - * / ^ ** : %in% %% %/% // % @ < <= == != & | + + *".split()  # noqa: SIM905
CALLS = [*FUNCTIONS, "s", "te", "linear", "dist", "C", "cut", "I", "np.where", "np.power"]
OPTIONS = [
    *("df", "knots", "degree", "levels", "labels", "ref", "base", "na.rm", "k", "by", "bs", "raw"),
    *("breaks", "center", "scale", "sep", "digits", "Boundary.knots", "constraints", "probs"),
    *("extrapolation", "penalty", "constraint", "lam", "cyclic", "length.out"),
]
NOISE = [*"()[]{}`'\"\\,=~.!$#;\n\0é“ ", "::", "%", "if", "lambda", "0x", "1e", "__", "(" * 200]
#: What an error must not show: the library's own names, or Python's words for a slip in it.
INTERNAL = re.compile(
    r"distglm\.|_value_|_column_|Factor\(|Memory|<lambda>|<locals>|NoneType|\b\w+Error\b"
    r"|dtype|ufunc|broadcast|object has no|unhashable|positional argument|not supported between"
)


def expression(rng, depth):
    kind = rng.random() if depth else 1
    if kind < 0.3:
        return f"{expression(rng, depth - 1)} {rng.choice(OPERATORS)} {expression(rng, depth - 1)}"
    if kind < 0.35:
        return f"{rng.choice('-!~')}({expression(rng, depth - 1)})"
    if kind < 0.8:
        size = rng.choice([0, 1, 1, 1, 1, 2, 2, 3])
        arguments = [expression(rng, depth - 1) for _ in range(size)]
        options = rng.sample(OPTIONS, rng.choice([0, 0, 0, 1]))
        arguments += [f"{option}={rng.choice(VALUES)}" for option in options]
        return f"{rng.choice(CALLS)}({', '.join(arguments)})"
    return rng.choice(VALUES if rng.random() < 0.5 else list(DATA.columns))


def formula(rng):
    text = f"{expression(rng, 1) if rng.random() < 0.1 else 'y'} ~ {expression(rng, 2)}"
    if rng.random() < 0.2:
        cut = rng.randrange(len(text))
        text = text[:cut] + rng.choice(NOISE) + text[cut + rng.randrange(2) :]
    return text


def use(text):
    def fit_and_predict():
        model = dg.GAM(text, max_iter=5).fit(DATA)
        model.predict(DATA.drop(model.dropped_rows_)[:2])

    return attempt(fit_and_predict, text)


def attempt(action, text):
    """What went wrong in a way that it must not, and whether all went well."""
    faulthandler.dump_traceback_later(PATIENCE, exit=True, file=sys.__stderr__)
    try:
        action()
    except ValueError as error:
        trace = error.__traceback__
        while trace.tb_next:
            trace = trace.tb_next
        is_ours = trace.tb_frame.f_globals["__name__"].startswith("distglm.")
        # NumPy speaks for itself about a call of its own functions.
        is_plain = "np.power(" in text or "np.where(" in text or not INTERNAL.search(str(error))
        return None if is_ours and is_plain else error, False
    except Exception as error:
        return error, False
    finally:
        faulthandler.cancel_dump_traceback_later()
    return None, True


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_drawn_and_damaged_formulas(seed):
    rng, failures, fitted = random.Random(seed), [], 0
    for text in (formula(rng) for _ in range(CASES)):
        problem, fits = use(text)
        # The second time, since the first may be the one that loads a part of SciPy or Numba.
        with watched() as seen:
            use(text)
        fitted += fits
        if problem or seen:
            failures.append(f"{text!r}: {problem!r} {seen[:2]}")
    assert not failures, "\n".join(failures)
    assert CASES / 10 < fitted < CASES * 0.9


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("fit", [lambda text, data: dg.GAM(text).fit(data), dg.dblm])
@pytest.mark.slow
def test_drawn_expressions_in_a_model_file(fit, legacy, tmp_path):
    rng, path, failures, predicted = random.Random(legacy), tmp_path / "model", [], 0
    data, honest = DATA.dropna(), "I(a + m + k + u + (g == o) + day)"
    dg.save(fit(f"y ~ {honest}", data), path)
    forgery = Forgery(path)
    states = [entry["state"] for entry in forgery.document["objects"]]
    factors = [state for state in states if state.get("text", "").startswith("I(")]

    def predict():
        dg.load(path).predict(data)

    for _ in range(CASES // 10):
        text = f"I({expression(rng, 2)})"
        for state in factors:
            state.update(text=text, legacy=legacy)
        forgery.write(path)
        problem, works = attempt(predict, text)
        with watched() as seen:
            attempt(predict, text)
        predicted += works
        if problem or [event.name for event in seen] != ["open"]:
            failures.append(f"{text!r}: {problem!r} {seen[:3]}")
    assert not failures, "\n".join(failures)
    assert predicted or fit is dg.dblm  # Its metric looks for the honest text.
