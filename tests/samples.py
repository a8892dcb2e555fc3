"""Seeded tables and responses for the tests and the benchmarks."""

import numpy as np
import pandas as pd


def mixed_table(n, seed=0, numeric=5, levels=(3, 5, 8)):
    """Continuous columns of several shapes, and categories of unequal frequencies."""
    rng = np.random.default_rng(seed)
    shapes = (rng.normal, rng.uniform, rng.exponential)
    columns = {f"x{j}": shapes[j % 3](size=n) for j in range(numeric)}
    for j, count in enumerate(levels):
        shares = np.arange(2, count + 2) / np.arange(2, count + 2).sum()
        names = [f"level{code}" for code in range(count)]
        columns[f"g{j}"] = pd.Categorical.from_codes(rng.choice(count, n, p=shares), names)
    return pd.DataFrame(columns)


def signal(table):
    """A smooth, non-linear function of every column, with unit variance."""
    total = np.zeros(len(table))
    for j, (_, column) in enumerate(table.items()):
        values = column.cat.codes if column.dtype == "category" else column
        values = values.to_numpy(dtype=float)
        total += np.sin((1 + j % 2) * (values - values.mean()) / values.std() + j)
    return (total - total.mean()) / total.std()


def response(table, family, seed=0):
    rng, eta = np.random.default_rng(seed + 1000), signal(table)
    if family == "gaussian":
        return 10 + eta + rng.normal(size=len(eta))
    if family == "binomial":
        return (rng.random(len(eta)) < 1 / (1 + np.exp(-0.7 * eta))).astype(float)
    if family == "poisson":
        return rng.poisson(np.exp(1 + 0.4 * eta)).astype(float)
    return rng.gamma(12, np.exp(1 + 0.12 * eta) / 12)


def with_gaps(table, share=0.1, seed=0, columns=("x0", "x1", "g0")):
    rng = np.random.default_rng(seed + 2000)
    return table.assign(**{c: table[c].mask(rng.random(len(table)) < share) for c in columns})
