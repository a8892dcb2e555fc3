"""Reproduce Boj et al. (2016): python examples/reproduce_paper.py FOLDER.

The folder holds motorins.csv (zone 1, with columns Km, Bonus, Make, Claims and Severity) and
wheat.csv (protein, then a column for each wavelength, named as nm1100).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from wheat_tables import both_tables

import distglm as dg


def motor_insurance(data):
    def fit(function=dg.dbglm, metric="gower", **options):
        formula = "Severity ~ Km + Bonus + Make"
        given = {"family": "gamma", "link": "log", "weights": "Claims"}
        return function(formula, data, metric=metric, **given, **options)

    chosen = fit()
    rows = {
        "GLM": (fit(metric="euclidean", rel_gvar=1.0), 921.69, 10),
        "DB-GLM, rel_gvar=1": (fit(rel_gvar=1.0), 844.97, 18),
        "DB-GLM, rel_gvar=0.9": (fit(rel_gvar=0.9), 898.73, 10),
        "DB-GLM, chosen rank": (chosen, 845.07, 17),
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    motor_insurance(pd.read_csv(folder / "motorins.csv"))
    both_tables(folder, ["stated rank", "local"])
