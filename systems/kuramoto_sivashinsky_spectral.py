"""Kuramoto–Sivashinsky equation on a ring of length L, by Fourier modes on n points."""

import sympy as sp

from otdgen import System

x, t, L, n = sp.symbols("x t L n")
u = sp.Function("u")(x, t)
angle = 2 * sp.pi * x / L

system = System(
    [sp.Eq(u.diff(t), -u * u.diff(x) - u.diff(x, 2) - u.diff(x, 4))],
    parameters={L: 22, n: 64},
    space={x: (L, n)},
    start={u: sp.cos(angle) + sp.sin(2 * angle + 1) + sp.cos(3 * angle) / 2},
)
