"""One self-contained HTML page about a fitted model. `_page` puts its sections together."""

from distglm.io._report._page import report

__all__ = ["report"]
