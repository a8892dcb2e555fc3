"""Correct digits on NIST's linear regressions: python -m benchmarks.nist --data DIR."""

import argparse

import numpy as np
import pandas as pd

import distglm as dg
from benchmarks.timing import best_of, read


def digits(found, certified):
    """The fewest over the coefficients. A certified zero is compared absolutely."""
    errors = np.abs(found - certified) / np.where(certified == 0, 1, np.abs(certified))
    return -np.log10(max(errors.max(), 1e-15))


def check(name, data, certified):
    X, intercept = data.drop(columns="y"), not name.startswith("NoInt")
    if X.shape[1] == 1:
        powers = range(1, len(certified) - intercept + 1)
        X = pd.DataFrame({f"x{k}": X.iloc[:, 0].astype(float) ** k for k in powers})
    formula = "y ~ ." if intercept else "y ~ 0 + ."
    table = best_of(1, lambda: dg.GAM(formula).fit(X.assign(y=data.y)).coef_table())[1]
    estimates, errors = (
        digits(table.iloc[:, j].to_numpy(), certified.iloc[:, 2 + j].to_numpy()) for j in (0, 1)
    )
    print(f"{name:<9} estimates {estimates:4.1f}, standard errors {errors:4.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder that holds nist/")
    folder = parser.parse_args().data
    if (values := read(folder, "nist/certified_coefficients.csv")) is not None:
        for dataset, rows in values.groupby(values.columns[0]):
            check(dataset, read(folder, f"nist/{dataset}.csv"), rows)
