"""Draws the pictures of docs/gallery.md, by running the code of that page in docs/figures."""

import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"

if __name__ == "__main__":
    page = (DOCS / "gallery.md").read_text("utf-8")
    blocks = re.findall(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    with contextlib.chdir(DOCS / "figures"):
        exec("\n".join(blocks), {})
