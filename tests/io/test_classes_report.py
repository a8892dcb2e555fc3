import numpy as np
import pandas as pd

import distglm as dg


def test_a_multinomial_gam_shows_each_classs_smoothing_and_terms():
    rng = np.random.default_rng(0)
    X, labels = pd.DataFrame({"x": rng.normal(size=90)}), rng.choice(["a", "b", "<c>"], 90)
    model = dg.Classifier(dg.GAM("~ s(x, k=4)", family="multinomial")).fit(X, labels)
    page = dg.io.report(model.estimators_[0])
    assert page.count("<img") == 2
    assert "The log odds of b against &lt;c&gt;" in page
    assert "smoothing parameters of each class" in page
    assert "Dask" not in page
