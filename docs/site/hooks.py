"""Brings into the site what lies outside docs/: the README as its first page, and the code that the pages link to."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).parents[2]
_SOURCE_LINK = re.compile(r"\]\(\.\./([\w/.]+)\)")
# The theme keeps each cell of a table on one line.
_STYLE = ".wy-table-responsive table td { white-space: normal !important; } .wy-nav-content { max-width: 1000px; }"


def _page_of(source: str) -> str:
    return f"source/{source.removesuffix('.py')}.md"


def _listing(source: str) -> str:
    paths = sorted((ROOT / source).glob("*.py")) if (ROOT / source).is_dir() else [ROOT / source]
    sections = (f"## `{path.name}`\n\n```python\n{path.read_text('utf-8')}```\n" for path in paths)
    return "\n".join([f"# `{source}`\n", *sections])


def on_files(files: Files, config: Any) -> Files:
    sources = {link for page in files.documentation_pages() for link in _SOURCE_LINK.findall(page.content_string)}
    made = {_page_of(source): _listing(source) for source in sources}
    made["index.md"] = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    made["site.css"] = f"{_STYLE}\n{HtmlFormatter().get_style_defs('.highlight')}"
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _SOURCE_LINK.sub(lambda link: f"]({_page_of(link[1])})", markdown)
