"""Reproduce Boj et al. (2016): python examples/reproduce_paper.py FOLDER.

The folder holds motorins.csv (zone 1, with columns Km, Bonus, Make, Claims and Severity) and
wheat.csv (protein, moisture, then the 701 wavelengths). The paper does not state the spline
basis of its distances; this uses 18 functions, the size it gives for another method.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import distglm as dg

CURVES = ["Spectra", "First derivative", "Second derivative"]


def motor_insurance(data):
    def fit(function=dg.dbglm, metric="gower", **options):
        formula = "Severity ~ Km + Bonus + Make"
        given = {"family": "gamma", "link": "log", "weights": "Claims"}
        return function(formula, data, metric=metric, **given, **options)

    chosen = fit(range_eff_rank=(1, 18))
    rows = {
        "GLM": (fit(metric="euclidean", rel_gvar=1.0), 921.69, 10),
        "DB-GLM, rel_gvar=1": (fit(rel_gvar=1.0), 844.97, 18),
        "DB-GLM, rel_gvar=0.9": (fit(rel_gvar=0.9), 898.73, 10),
        "DB-GLM, GCV": (chosen, 845.07, 17),
    }
    cells = {name: (m.deviance_, d, m.eff_rank_, k) for name, (m, d, k) in rows.items()}
    table = pd.DataFrame.from_dict(cells, "index", columns=["deviance", "paper", "rank", "paper"])
    print(f"Table 1\n{table.round(2)}\n")

    residuals = chosen.residuals()
    low, first, median, third, high = np.quantile(residuals, [0, 0.25, 0.5, 0.75, 1])
    lines = {
        "Residuals: minimum": (low, -4.541),
        "  first quartile": (first, -1.487),
        "  median": (median, -0.2806),
        "  mean": (residuals.mean(), -0.2325),
        "  third quartile": (third, 0.8918),
        "  maximum": (high, 4.747),
        "Dispersion": (chosen.dispersion_, 3.310162),
        "Null deviance": (chosen.null_deviance_, 1024.61),
        "  degrees of freedom": (chosen.df_null_, 294),
        "Residual deviance": (chosen.deviance_, 845.07),
        "  on degrees of freedom": (chosen.df_residual_, 277),
        "Iterations": (chosen.n_iter_, 6),
        "AIC": (chosen.aic_, 379086.1),
        "BIC": (chosen.bic_, 379152.5),
        "GCV": (chosen.gcv_, 0.04),
    }
    print(f"Table 2{'distglm':>32}{'paper':>12}")
    for name, (ours, published) in lines.items():
        print(f"{name:<25}{ours:>14.7g}{published:>12.7g}")
    print(f"{'Criterion':<25}{chosen.convergence_criterion_:>14}{'DevStat':>12}")
    print(f"\nLocal DB-GLM deviance: {fit(dg.ldbglm).deviance_:.2f} (paper: 733.68)\n")


def misclassified(model, squared, y):
    return int(((cross_val_predict(model, squared, y, cv=LeaveOneOut()) > 0.5) != y).sum())


def wheat_table(title, spectra, y, ranks, published):
    rows = []
    for derivative, rank in enumerate(ranks):
        metric = dg.metrics.Functional(derivative, n_basis=18, grid=np.arange(1100, 2501, 2))
        squared = metric.fit(spectra).squared_distances()
        options = {"family": "binomial", "metric": "precomputed_squared"}
        bandwidth = dg.LocalDBGLM(**options).fit(squared, y).bandwidth_
        models = dg.DBGLM(**options, eff_rank=rank), dg.LocalDBGLM(**options, bandwidth=bandwidth)
        errors = [misclassified(model, squared, y) for model in models]
        rows.append([errors[0], published[derivative][0], errors[1], published[derivative][1]])
    table = pd.DataFrame(rows, CURVES, ["DB-GLM", "paper", "local DB-GLM", "paper"])
    print(f"{title}: samples misclassified when left out, of 100\n{table}\n")


def wheat(data):
    spectra = data.iloc[:, 2:].to_numpy()
    high = (data.protein > data.protein.median()).to_numpy()
    wheat_table("Table 3", spectra, high, (6, 8, 8), [(29, 27), (25, 29), (24, 28)])

    scores = np.linalg.svd(spectra - spectra.mean(axis=0), full_matrices=False)[0][:, :2]
    first, second = (scores / scores.std(axis=0, ddof=1)).T
    # A component's sign is arbitrary, and the paper's rule gives 50 of each class under one.
    waves = [(0.5 + 0.5 * np.cos(2 * first) * np.sin(2 * s * second)) ** 0.95 for s in (1, -1)]
    simulated = min((wave > 0.5 for wave in waves), key=lambda y: abs(y.sum() - 50))
    title = f"Table 4 ({simulated.sum()} in the first class; paper: 50)"
    wheat_table(title, spectra, simulated, (2, 2, 2), [(48, 19), (45, 19), (57, 43)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with warnings.catch_warnings(record=True) as caught:
        motor_insurance(pd.read_csv(folder / "motorins.csv"))
        wheat(pd.read_csv(folder / "wheat.csv"))
    kinds = pd.Series([warning.category.__name__ for warning in caught], dtype=object)
    print("Distinct warnings on the way:", kinds.value_counts().to_dict())
