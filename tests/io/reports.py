"""Read a report back."""

from html.parser import HTMLParser
from unittest import mock

import distglm as dg


class Page(HTMLParser):
    """Its tags, its pictures' titles and sources, and each section's text and table lines."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.pictures, self.text = set(), [], [], ""
        self.sections, self.lines = {}, {}
        self._tag = self._section = self._line = None
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self._tag = tag
        self.sources += [value for name, value in attrs if name in ("src", "href")]
        self.pictures += [value for name, value in attrs if name == "alt"]
        if tag == "tr":
            self._line = []
        elif tag in ("th", "td"):
            self._line.append("")

    def handle_endtag(self, tag):
        self._tag = None
        if tag == "tr":
            self.lines[self._section].setdefault(self._line[0], self._line[1:])
            self._line = None

    def handle_data(self, data):
        self.text += data
        if self._tag == "h2":
            self._section, self.sections[data], self.lines[data] = data, "", {}
        elif self._section:
            self.sections[self._section] += data
        if self._line:
            self._line[-1] += data.strip()


def read(model, **options):
    """A model's page. Its panels are drawn but not rendered, which is most of a report's time."""
    with mock.patch("distglm.io._report._html._png", return_value=b""):
        page = Page(dg.report(model, **options))
    assert "plot is not shown" not in page.text
    return page
