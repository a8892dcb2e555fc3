"""Do 95 % intervals cover, and 5 % tests reject, as they should? python -m benchmarks.coverage."""

import argparse
import sys
from functools import partial

import pandas as pd

from tests import levels, simulation

FAMILIES = ("gaussian", "gamma", "poisson", "binomial")


def adaptive(most):
    """A line for each family and size, and a column for each true function."""
    print(f"Adaptive model, in per cent: {', '.join(simulation.TRUTHS)}")
    cases = [(simulation.adaptive, 300, most // 40), (simulation.adaptive, 1000, most // 200)]
    for trial, n, repeats in [*cases, (simulation.adaptive_noise, 400, most // 400)]:
        for family in FAMILIES:
            found = pd.DataFrame(
                simulation.rates(partial(trial, family=family, truth=truth, n=n), max(repeats, 1))
                for truth in simulation.TRUTHS
            )
            for label, rates in (100 * found).round(1).items():
                print(f"  {family}, {n} rows, {repeats} trials, {label}:", *rates, flush=True)


def tests(names, laws, repeats):
    """The share of p-values below 5 % and below 1 %, for each trial and law."""
    error = 100 * (0.05 * 0.95 / repeats) ** 0.5
    print(f"{repeats} trials; a 5 % rate has a standard error of {error:.1f}.")
    for name in names or levels.TRIALS:
        trial = levels.TRIALS[name]
        print(f"{name}: {trial.__doc__}")
        for law in laws:
            for label, found in levels.p_values(trial, law, repeats).items():
                rates = (f"{100 * (found < level).mean():5.1f} %" for level in (0.05, 0.01))
                gaps = [f"({found.isna().sum()} without a test)"] * found.hasnans
                print(f"  {law:<14}{label:<38}", *rates, *gaps, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2000)
    parser.add_argument("--adaptive", action="store_true", help="that model instead of the others")
    parser.add_argument(
        "--tests", nargs="*", choices=list(levels.TRIALS), help="or these; all if none is named"
    )
    parser.add_argument(
        "--laws", nargs="+", choices=list(levels.LAWS), default=FAMILIES, help="of --tests"
    )
    most = (arguments := parser.parse_args()).repeats
    if arguments.adaptive:
        sys.exit(adaptive(most))
    if arguments.tests is not None:
        sys.exit(tests(arguments.tests, arguments.laws, most))
    for name, repeats in [
        ("linear", most),
        ("powered", most),
        ("poisson", most // 2),
        ("smooth", most // 2),
        ("chosen_rank", most // 4),
    ]:
        trial = getattr(simulation, name)
        error = 100 * (0.05 * 0.95 / repeats) ** 0.5
        print(f"{trial.__doc__} {repeats} trials; a 5 % rate has a standard error of {error:.1f}.")
        for label, rate in simulation.rates(trial, repeats).items():
            print(f"  {label:<38}{100 * rate:5.1f} %", flush=True)
