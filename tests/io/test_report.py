import base64
from html.parser import HTMLParser

import pytest

import distglm as dg
from tests.io.specimens import OLD, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("name", "pictures"),
    [
        ("dblm", 5),
        ("dblm_matrix", 4),
        ("dbpls", 4),
        ("local_dblm", 3),
        ("gam", 2),
        ("gam_penalised", 2),
    ],
)
def test_a_loaded_model_reports_on_one_page(name, pictures, tmp_path):
    dg.save(model := fit(name)[0], tmp_path / "m")
    text = dg.report(dg.load(tmp_path / "m"), path := tmp_path / "report.html")
    page = Page(path.read_text("utf-8"))
    assert path.read_text("utf-8") == text
    assert "not shown" not in page.text
    assert all(note in page.text for note in model.warnings_)
    images = [source.removeprefix("data:image/png;base64,") for source in page.sources]
    assert [base64.b64decode(image)[:4] for image in images] == [b"\x89PNG"] * pictures


@pytest.mark.parametrize("make", [dg.dblm, lambda formula, data: dg.GAM(formula).fit(data)])
def test_users_text_stays_text(make):
    name, level = "<i>$\\frac{$</i>", "<script>$^$"
    table = OLD.assign(**{name: OLD.zone.replace("b", level).mask(OLD.z > 0.9)})
    page = Page(dg.report(make(f"y ~ `{name}`", table.rename(index=lambda r: f"<u>{r}"))))
    assert not page.tags & {"i", "script", "u"}
    assert "<i>$" in page.text
    assert "<u>row" in page.text
    assert "not shown" not in page.text
