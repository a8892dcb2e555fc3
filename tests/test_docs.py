"""The manual, followed as written."""

import re

import pytest

from tests.pages import EXAMPLE, ROOT, agrees, run

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
WITH_CODE = [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))]


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", WITH_CODE, ids=name)
def test_a_page_prints_what_it_shows(page, tmp_path):
    for example, printed in run(page, tmp_path):
        if not agrees(shown := example["output"] or "", printed):
            assert printed == shown, f"If this is right, run python -m tests.pages {name(page)}"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("rank 3,  loss 0.26", True),
        ("rank 3, loss 0.27", False),
        ("rank 4, loss 0.25", False),
        ("rank 3, loss -0.25", False),
        ("rank 3, loss 0.25 (not converged)", False),
    ],
)
def test_an_output_may_differ_only_in_its_last_decimal(printed, expected):
    assert agrees("rank 3, loss 0.25", printed) == expected


def test_dots_stand_for_lines_left_out():
    assert agrees("...\nb\n...\nd", "a\nb\nc\nc\nd")
    assert not agrees("...\nb\n...\nd", "a\nb\nd\ne")


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
