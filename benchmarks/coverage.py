"""Do 95 % intervals cover, and 5 % tests reject, as they should? python -m benchmarks.coverage."""

import argparse

from tests import simulation

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2000)
    most = parser.parse_args().repeats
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
