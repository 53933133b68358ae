"""Redraws the figures of docs/paper.md and prints its table. From the project's root: python -m examples.paper"""

import sys
from pathlib import Path

from examples.paper.claims import claims
from examples.paper.figures import FIGURES

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "docs/figures")
folder.mkdir(parents=True, exist_ok=True)
for draw in FIGURES:
    draw().savefig(folder / f"{draw.__name__}.png", dpi=80)
    print(f"Wrote {folder / draw.__name__}.png", flush=True)
print("\n| the paper | otdgen measures | verdict |\n|---|---|---|")
for row in claims():
    print(f"| {' | '.join(row)} |")
