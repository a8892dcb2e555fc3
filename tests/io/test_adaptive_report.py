import pytest

import distglm as dg
from tests.io.test_report import Page
from tests.plots.test_adaptive_plots import WAVES, Y, fit


@pytest.mark.parametrize(
    ("name", "pictures", "says"),
    [
        ("table", 3, "pointwise 95 % bands"),
        ("matrix", 1, "fitted on a matrix"),
        ("dask", 2, "fitted on Dask"),
        ("classes", 2, "several classes has no residuals"),
    ],
)
def test_the_report_is_true_of_each_kind_of_fit(name, pictures, says):
    page = Page(dg.report(fit(name)))
    assert len(page.sources) == pictures
    assert says in page.text
    assert "marginal likelihood of all 40 rows" in page.text
    assert ("Dask" in page.text) == (name == "dask")
    assert "not shown" not in page.text
    assert "Nothing was searched" not in page.text


@pytest.mark.filterwarnings("ignore:The 10 landmarks hold only")
def test_landmarks_and_a_wide_group_are_explained():
    model = dg.AdaptiveDBGLM(metric="cosine", landmarks=10).fit(WAVES.add_prefix("<i>"), Y)
    page = Page(dg.report(model))
    assert "distances to 10 landmarks" in page.text
    assert "24 columns from <i>w0 to <i>w23" in page.text
    assert "i" not in page.tags
