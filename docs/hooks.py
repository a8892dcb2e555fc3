"""MkDocs hooks: the README and the changelog as pages, and a check of the reference."""

import importlib
import logging
import re
from pathlib import Path

from mkdocs.structure.files import File

LOG = logging.getLogger("mkdocs.hooks")
ROOT = Path(__file__).parents[1]
PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}


def on_files(files, config):
    for source, page in PAGES.items():
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown, **_):
    for source, page in PAGES.items():
        markdown = markdown.replace(f"](../{source}", f"]({page}")
        markdown = markdown.replace(f"]({source}", f"]({page}")
    return markdown


def on_page_content(html, **_):
    r"""In a table a Git host needs ``\|`` even inside code, where Python-Markdown prints it."""
    return re.sub(r"(?s)<table>.*?</table>", lambda table: table[0].replace(r"\|", "|"), html)


def on_post_build(config):
    """A strict build fails if the reference lacks a public name."""
    pages = Path(config.site_dir).glob("reference/*.html")
    shown = set(
        re.findall(r'id="distglm\.(\w+\.\w+)"', "".join(p.read_text("utf-8") for p in pages))
    )
    for page in ROOT.glob("docs/reference/*.md"):
        module = importlib.import_module(f"distglm.{page.stem}")
        for name in module.__all__:
            is_ours = getattr(module, name).__module__.startswith("distglm")
            if is_ours and f"{page.stem}.{name}" not in shown:
                LOG.warning("The reference lacks distglm.%s.%s", page.stem, name)
