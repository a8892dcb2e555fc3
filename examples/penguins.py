"""Fit a Gower DB-GLM to a table of mixed types with missing values, and predict new rows."""

from pathlib import Path

import pandas as pd

import distglm as dg

penguins = pd.read_csv(Path(__file__).with_name("penguins.csv")).dropna(subset="body_mass_g")
held_out = penguins.sample(5, random_state=1)

model = dg.dbglm(
    "body_mass_g ~ species + island + sex + bill_length_mm + bill_depth_mm + flipper_length_mm",
    penguins.drop(held_out.index),
    family="gamma",
    link="log",
    metric="gower",
    correction="clip",  # Missing values make Gower's distance slightly non-Euclidean.
)
print(model.summary())

print("\nPenguins that the fit did not see:")
shown = held_out[["species", "sex", "flipper_length_mm", "body_mass_g"]]
print(shown.assign(predicted=model.predict(held_out).round()).to_string(index=False))
