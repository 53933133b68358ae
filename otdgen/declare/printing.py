"""An expression as text or LaTeX, at a length that follows its distinct parts."""

import math
from collections import Counter
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from otdgen.declare.traversal import children, is_tangled, rebuilt, walk

_LONGEST_LATEX = 40  # named parts


class _Printer(StrPrinter):
    def _print_Float(self, expr: sp.Float) -> str:
        # sympy stops at 15 digits, where two doubles can look the same.
        return repr(float(expr)) if math.isfinite(float(expr)) and float(expr) != 0 else str(expr)

    def _print_Dummy(self, expr: sp.Dummy) -> str:
        return str(expr.name)


def _shown(node: sp.Basic) -> Any:
    """A node may leave arguments out of its text, if another one shows them."""
    return getattr(node, "shown_args", None) or children(node)


def _abbreviated(expr: sp.Basic, pattern: str) -> tuple[sp.Basic, list[tuple[sp.Symbol, sp.Basic]]]:
    """The expression, with a name for each shared part if it is tangled; and the parts, the outermost first."""
    nodes = walk(expr, _shown)
    uses = Counter(id(child) for node in nodes for child in _shown(node))
    short: dict[int, sp.Basic] = {}
    parts: list[tuple[sp.Symbol, sp.Basic]] = []
    for node in nodes:
        below = _shown(node)
        short[id(node)] = rebuilt(node, [short[id(child)] for child in below]) if below else node
        is_long = any(map(children, below))
        if uses[id(node)] > 1 and is_long and isinstance(node, sp.Expr):
            parts.append((sp.Symbol(pattern.format(len(parts) + 1)), short[id(node)]))
            short[id(node)] = parts[-1][0]
    return short[id(expr)], parts[::-1]


def in_full(expr: sp.Basic) -> str:
    """With a shared part printed at each use."""
    return str(_Printer().doprint(expr))


def as_text(expr: sp.Basic, limit: int | None = None) -> str:
    if is_tangled(expr):
        # Sorting the terms is most of the time that printing takes.
        show = _Printer({"order": "none"}).doprint
        short, parts = _abbreviated(expr, "#{}")
        where = "; ".join(f"{name} = {show(part)}" for name, part in parts[: limit or len(parts)])
        printed = f"{show(short)} where {where}" if parts else show(short)
    else:
        printed = in_full(expr)
    return str(printed if limit is None or len(printed) <= limit else printed[: limit - 1] + "…")


def as_latex(expr: sp.Basic) -> str:
    """A tangled expression takes further lines of an `aligned` environment."""
    if not is_tangled(expr):
        return str(sp.latex(expr))
    short, parts = _abbreviated(expr, r"\xi_{{{}}}")
    lines = [rf"{name} &= {sp.latex(part, order='none')}" for name, part in parts[:_LONGEST_LATEX]]
    return r" \\ ".join([sp.latex(short, order="none"), *lines, *[r"&\;\vdots"] * (len(parts) > _LONGEST_LATEX)])
