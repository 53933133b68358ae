"""Rössler's attractor."""

import sympy as sp

from otdgen import System

x, y, z, a, b, c = sp.symbols("x y z a b c")
system = System(
    {x: -y - z, y: x + a * y, z: b + z * (x - c)},
    parameters={a: 0.2, b: 0.2, c: 5.7},
    domain={x: (-10, 12), y: (-11, 8)},
    start={x: 1, y: 1, z: 0},
)
