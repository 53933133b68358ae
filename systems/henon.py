"""Hénon's map of 1976."""

import sympy as sp

from otdgen import System

x, y, a, b = sp.symbols("x y a b")
system = System(
    {x: 1 - a * x**2 + y, y: b * x},
    parameters={a: 1.4, b: 0.3},
    discrete=True,
    domain={x: (-1.5, 1.5), y: (-0.5, 0.5)},
    start={x: 0, y: 0},
)
