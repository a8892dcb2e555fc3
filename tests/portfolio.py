"""A small simulated motor portfolio, with many rows that share all their rating factors."""

import numpy as np
import pandas as pd


def portfolio(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n),
            "zone": rng.choice(["city", "rural", "town"], n, p=[0.2, 0.3, 0.5]),
            "fuel": rng.choice(["diesel", "petrol"], n, p=[0.35, 0.65]),
            "power": rng.integers(1, 5, n),
            "years": rng.uniform(0.1, 2, n),
        }
    )
    log_rate = np.exp((18 - data.age) / 15) + 0.5 * (data.zone == "city") + 0.1 * data.power - 0.8
    data["claims"] = rng.poisson(data.years * np.exp(log_rate))
    return data.assign(rate=data.claims / data.years, any=1 * (data.claims > 0))
