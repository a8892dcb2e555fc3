"""The manual, followed as written."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib as mpl
import pytest
from matplotlib import pyplot

from distglm.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = re.compile(r"(?ms)^```python\n(.*?)^```$|^    distglm ([^\n]*)$")


def name(page):
    return page.name


@pytest.mark.filterwarnings("ignore::distglm.exceptions.DistGLMWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if CODE.search(p.read_text("utf-8"))], ids=name)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    names = {"__name__": "__main__"}
    for python, command in CODE.findall(page.read_text("utf-8")):
        if python:
            exec(compile(python, page.name, "exec"), names)
        else:
            assert main(shlex.split(command)) == 0, command
    pyplot.close("all")


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("docs/reference/*.md")], ids=name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_is_that_of_the_docstrings():
    pages = runpy.run_path(str(ROOT / "docs" / "build_reference.py"))["pages"]()
    written = {file.name: file.read_text("utf-8") for file in ROOT.glob("docs/reference/*")}
    assert written == pages, "Run python docs/build_reference.py"
