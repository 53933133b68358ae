"""A system file as a user of the first release wrote it: with time, a guard, a domain and a start."""

import sympy as sp

from otdgen import System

x, v, t, d = sp.symbols("x v t d")
force = sp.Piecewise((sp.cos(t), t < 1), (0, True))

system = System(
    {x: v, v: -d * v * sp.Abs(v) - x - sp.Max(0, x) ** 3 / 2 + 0.3 * force},
    {d: 0.1},
    time=t,
    domain={x: (-2, 2), v: (-sp.pi, sp.pi)},
    start={x: 1, v: 0},
)
