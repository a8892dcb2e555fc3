"""Writes policies.csv, a simulated motor portfolio, beside this script. No row is a real policy."""

from pathlib import Path

import numpy as np
import pandas as pd

N = 7000
ZONES = {"rural": 0.75, "town": 1.0, "city": 1.45}

rng = np.random.default_rng(0)
policies = pd.DataFrame(
    {
        "age": (18 + 67 * rng.beta(1.5, 2.2, N)).astype(int),
        "zone": rng.choice(list(ZONES), N, p=[0.3, 0.45, 0.25]),
        "fuel": rng.choice(["diesel", "petrol"], N, p=[0.4, 0.6]),
        "power": 5 * np.round(rng.lognormal(np.log(80), 0.35, N) / 5).astype(int),
        "years": rng.uniform(0.1, 5, N).round(1),
    }
)
# The true claims per year. Young and old drivers have more, and fuel makes no difference.
by_age = 1 + 2.2 * np.exp((18 - policies.age) / 6) + 0.7 * np.exp((policies.age - 85) / 8)
rate = 0.11 * by_age * policies.zone.map(ZONES) * (policies.power / 80) ** 0.6
policies["claims"] = rng.poisson(rate * policies.years)
policies.to_csv(Path(__file__).with_name("policies.csv"), index=False, lineterminator="\n")
