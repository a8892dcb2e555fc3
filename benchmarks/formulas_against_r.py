"""Drawn expressions and model formulas, here and in R.

    python -m benchmarks.formulas_against_r [count] [seed]

The same text goes to both. An expression is compared row by row, missing values included; a
formula by the number of rows and the fitted values of R's ``lm``, and its predictions for new rows.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import distglm as dg
from distglm._formula import Evaluator, Factor

IN_R = """
library(splines)
read <- function(file) {
  d <- read.csv(file)
  d[c("k", "j")] <- lapply(d[c("k", "j")], as.numeric)
  d
}
# R divides integers and logicals by zero to NA; here all arithmetic is in float64.
`%/%` <- function(a, b) base::`%/%`(a * 1, b * 1)
old <- read("old.csv"); new <- read("new.csv")
line <- function(f) function(text) paste(sprintf("%.17g", tryCatch(
  suppressWarnings(f(text)), error = function(e) -999)), collapse = " ")
value <- function(text) as.numeric(eval(parse(text = text), old))
model <- function(text) { m <- lm(as.formula(text), old); c(fitted(m), predict(m, new)) }
writeLines(sapply(readLines("expressions"), line(value)), "values")
writeLines(sapply(readLines("formulas"), line(model)), "fits")
"""
BINARY = ["+", "-", "*", "/", "^", "%%", "%/%", "<", "<=", ">", ">=", "==", "!=", "&", "|"]
CALLS = [
    *("abs({})", "sqrt({})", "log({})", "log({}, 2)", "log({}, k + 1)", "floor({})", "sign({})"),
    *("ceiling({})", "round({}, 1)", "is.na({})", "pmin({}, {})", "pmax({}, {}, na.rm=TRUE)"),
    *(
        "ifelse(b < ({}), {}, {})",
        "({} %in% 1:2)",
        "xor({}, {})",
        "as.numeric({})",
        "({})",
        "({})",
        "({})",
        "({})",
    ),
]
ATOMS = [
    *("a", "b", "m", "k", "j", "u", "v", "a", "b", "k", "2", "3", "0.5", "pi", "TRUE", "1L"),
    *(
        "(k %in% c(1, 3))",
        "(-j %in% 0:2)",
        "(g %in% c('p', 'r'))",
        "(g == 'q')",
        "median(a)",
        "sd(b)",
    ),
]
FACTORS = [
    *("a", "b", "m", "g", "h", "u", "log(a)", "I((a - 3)^2)", "I(k > 1 & u)", "as.factor(k)"),
    *("poly(a, 2)", "ns(b, 3)", "ns(a, knots=c(2, 4))", "bs(a, df=4)", "scale(b)", "I(u + v)"),
    *("cut(a, c(0, 2, 4, Inf))", "cut(b, c(-Inf, 0, Inf), right=FALSE)", "pmin(a, 3)", "(k > 2)"),
    *("relevel(factor(g), ref='q')", "ifelse(h == 'x', b, 0)", "log(a, 10)", "I(-b^2)"),
]


def table(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            # Eighths are exact in binary, so that no comparison hangs on rounding.
            "a": rng.integers(8, 41, n) / 8,
            "b": rng.integers(-16, 17, n) / 8,
            "m": np.where(rng.random(n) < 0.1, np.nan, rng.integers(-8, 25, n) / 8),
            "k": rng.integers(1, 5, n),
            "j": rng.integers(-2, 4, n),
            "u": rng.random(n) < 0.5,
            "v": rng.random(n) < 0.4,
            "g": rng.choice(list("pqr"), n),
            "h": rng.choice(list("xz"), n),
        }
    )
    return data.assign(y=np.exp(data.a / 3 + rng.normal(size=n) / 2))


def expression(rng, depth=2):
    """Operands and operators in a row, so that only precedence tells what is meant."""
    parts, compared = [], False
    for position in range(rng.integers(1, 5)):
        if position:
            operator = rng.choice([o for o in BINARY if not (compared and o[0] in "<>=!")])
            compared = operator not in "&|" and (compared or operator[0] in "<>=!")
            parts.append(operator)
        call = rng.choice(CALLS if depth and rng.random() < 0.4 else ATOMS)
        inner = [expression(rng, depth - 1) for _ in range(call.count("{}"))]
        parts.append(rng.choice(["", "", "", "", "-", "!"]) + call.format(*inner))
    return " ".join(parts)


def formula(rng):
    names = iter(rng.permutation(FACTORS))
    shapes = [
        "{}",
        "{}",
        "{} * {}",
        "{} / {}",
        "({} + {})^2",
        "{0} + {0}:{1}",
        "{0} + {1} %in% {0}",
    ]
    shapes += ["{0} * {1} - {0}:{1}", "({} + {}) * {}", "{}:{}"]
    terms = [rng.choice(shapes).format(*(next(names) for _ in range(3))) for _ in range(2)]
    response = rng.choice(["y", "y", "log(y)", "y - b", "y^0.5", "y / k"])
    ending = rng.choice(["", "", "", " - 1", " + 0", " + offset(b / 2)"])
    return f"{response} ~ {' + '.join(terms)}{ending}"


def value(text, old):
    return (
        Evaluator()(Factor.named(text, old.columns), old)
        .iloc[:, 0]
        .to_numpy(float, na_value=np.nan)
    )


def fit(text, old, new):
    model = dg.GAM(text).fit(old)
    return np.r_[model.fitted_values_, model.predict(new)], bool(model.aliased_)


def main(count=500, seed=0):
    rng, old, new = np.random.default_rng(seed), table(400, 1), table(12, 2).dropna()
    expressions = [f"I({expression(rng)})" for _ in range(count)]
    formulas = [formula(rng) for _ in range(count)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, data in (("old.csv", old), ("new.csv", new)):
            data.replace({True: "TRUE", False: "FALSE"}).to_csv(folder / file, index=False)
        (folder / "expressions").write_text("\n".join(expressions) + "\n")
        (folder / "formulas").write_text("\n".join(formulas) + "\n")
        (folder / "run.R").write_text(IN_R)
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        values, fits = (
            [np.array(line.replace("NA", "nan").split(), float) for line in lines.splitlines()]
            for lines in ((folder / file).read_text() for file in ("values", "fits"))
        )
    warnings.simplefilter("ignore")
    tally = dict.fromkeys(["expressions agree", "formulas agree", "no rows in R", "differ"], 0)
    for text, expected in zip(expressions + formulas, values + fits, strict=True):
        if len(expected) == 1:
            tally["no rows in R"] += 1
            continue
        try:
            found, aliased = fit(text, old, new) if "~" in text else (value(text, old), False)
        except ValueError as error:
            found, aliased = np.array([]), print(error)
        # Which of two aliased columns is dropped matters only for new rows.
        rows = slice(-len(new) if aliased else None)
        same = found.shape == expected.shape and np.allclose(
            found[rows],
            expected[rows],
            rtol=1e-6 if "~" in text else 1e-10,
            atol=1e-9,
            equal_nan=True,
        )
        tally[f"{'formulas' if '~' in text else 'expressions'} agree" if same else "differ"] += 1
        if not same:
            print("differs:", text)
    print(tally)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
