"""Writes repairs.csv: 360 simulated calls to a boiler engineer, with the part that had failed."""

from pathlib import Path

import numpy as np
import pandas as pd

N = 360
random = np.random.default_rng(0)
symptom = random.choice(["cuts out", "no heat", "noise"], N, p=[0.3, 0.45, 0.25])
age = random.gamma(3.0, 2.8, N).round(1)
pressure = random.normal(1.5, 0.45, N).clip(0.2).round(1)
model = random.choice(["combi", "system"], N, p=[0.65, 0.35])
outdoors = random.normal(6, 5, N).round()

# Each part's log odds, up to a constant. The model and the weather play no part.
scores = {
    "igniter": 0.6 + 1.8 * (symptom == "cuts out"),
    "pump": 2.2 * (symptom == "noise") + 1.8 * np.tanh((age - 9) / 3),
    # A valve lets the pressure stray either way.
    "valve": -1.0 + 3.5 * np.minimum(((pressure - 1.5) / 0.7) ** 2, 1.5),
}
noisy = np.column_stack(list(scores.values())) + random.gumbel(size=(N, len(scores)))

calls = pd.DataFrame(
    {
        "symptom": symptom,
        "model": model,
        # Some callers do not know the boiler's age, and more cannot find its gauge.
        "age_years": np.where(random.random(N) < 0.10, np.nan, age),
        "pressure_bar": np.where(random.random(N) < 0.20, np.nan, pressure),
        "outdoors_c": outdoors.astype(int),
        "part": np.array(list(scores))[noisy.argmax(axis=1)],
    }
)
calls.to_csv(Path(__file__).with_name("repairs.csv"), index=False, lineterminator="\n")
