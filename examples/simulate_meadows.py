"""Writes meadow_plants.csv and meadow_soil.csv: a made-up survey of 90 meadow plots.

Each species peaks somewhere along two gradients. Moisture is measured. The other, the years since
the plot was last fertilised, is not. Soil carbon rises with moisture, and with the share of the
three legumes, which like long-unfertilised plots. Earthworms depend on moisture and pH alone.
"""

from pathlib import Path

import numpy as np
import pandas as pd

N_PLOTS = 90
LEGUMES = ["clover", "vetch", "trefoil"]
#: Each species' best moisture and best rest from fertiliser, in standard deviations.
OPTIMA = {
    "clover": (0.0, 1.3),
    "vetch": (0.4, 1.6),
    "trefoil": (-0.5, 1.5),
    "rush": (2.0, 0.0),
    "sedge": (1.7, 0.3),
    "meadowsweet": (1.5, -0.2),
    "marigold": (2.2, -0.3),
    "buttercup": (0.9, -0.5),
    "foxtail": (0.8, -1.0),
    "ryegrass": (0.0, -1.6),
    "dock": (0.3, -1.8),
    "nettle": (-0.2, -2.0),
    "cocksfoot": (-0.7, -0.8),
    "plantain": (-0.2, 0.1),
    "sorrel": (0.4, 0.2),
    "knapweed": (-0.1, 1.2),
    "yarrow": (-1.2, 0.0),
    "fescue": (-1.6, 0.3),
    "thyme": (-2.2, 0.4),
    "hawkweed": (-1.9, -0.2),
}

random = np.random.default_rng(0)
plots = pd.Index([f"P{j + 1:02}" for j in range(N_PLOTS)], name="plot")
wetness, rest = random.normal(size=(2, N_PLOTS))
ph = random.normal(6.0, 0.5, N_PLOTS)

gaps = np.column_stack([wetness, rest])[:, None] - np.array(list(OPTIMA.values()))
expected = 25 * np.exp(-(gaps**2).sum(axis=2) / (2 * 1.2**2))
patchiness = random.gamma(4, 1 / 4, expected.shape)
plants = pd.DataFrame(random.poisson(expected * patchiness), plots, list(OPTIMA))

legumes = plants[LEGUMES].sum(axis=1) / plants.sum(axis=1)
carbon = 42 + 11 * np.tanh(0.8 * wetness) + 25 * legumes + random.normal(0, 3, N_PLOTS)
soil = pd.DataFrame(
    {
        "moisture": (35 + 8 * wetness).round(1),
        "ph": ph.round(1),
        "carbon": carbon.round(1),
        "worms": random.poisson(np.exp(2.5 + 0.3 * wetness + 0.4 * (ph - 6))),
    },
    plots,
)

plants.to_csv(Path(__file__).with_name("meadow_plants.csv"), lineterminator="\n")
soil.to_csv(Path(__file__).with_name("meadow_soil.csv"), lineterminator="\n")
