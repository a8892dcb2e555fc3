"""Draw the documentation's figures into docs/images."""

from io import BytesIO
from pathlib import Path

import pandas as pd
from PIL import Image

import distglm as dg
from distglm import plots

HERE = Path(__file__).parent
IMAGES = HERE.parent / "docs" / "images"


def save(figure, name):
    """A palette of 256 colours makes the file a third of the size."""
    figure.savefig(buffer := BytesIO(), format="png", dpi=90)
    Image.open(buffer).convert("RGB").quantize(256).save(IMAGES / name, optimize=True)


penguins = pd.read_csv(HERE / "penguins.csv").dropna()
IMAGES.mkdir(exist_ok=True)

model = dg.dbglm(
    "body_mass_g ~ .", penguins, family="gamma", link="log", metric="gower", method="gcv"
)
save(plots.overview(model, scale="response"), "overview.png")

X, y = penguins[["flipper_length_mm", "species", "sex"]], penguins.body_mass_g
model = dg.AdaptiveDBGLM(family="gamma", link="log").fit(X, y)
save(plots.effects(model), "effects.png")

formula = "bill_depth_mm ~ s(flipper_length_mm) + s(bill_length_mm) + island + sex"
model = dg.GAM(formula, family="gamma", link="log").fit(penguins)
save(plots.terms(model), "terms.png")

adaptive = dg.adaptive_dbglm("body_mass_g ~ .", penguins, family="gamma", link="log")
save(plots.overview(adaptive), "adaptive.png")
