"""Kuramoto–Sivashinsky equation on a ring of length L, by central differences on n points."""

import sympy as sp

from otdgen import System

n, L = sp.Symbol("n", integer=True), sp.Symbol("L")
i, u = sp.Idx("i", n), sp.IndexedBase("u")
dx, angle = L / n, 2 * sp.pi * i / n
advection = (u[i + 1] ** 2 - u[i - 1] ** 2) / (4 * dx)
second = (u[i + 1] - 2 * u[i] + u[i - 1]) / dx**2
fourth = (u[i + 2] - 4 * u[i + 1] + 6 * u[i] - 4 * u[i - 1] + u[i - 2]) / dx**4
system = System(
    {u[i]: -advection - second - fourth},
    parameters={n: 64, L: 22},
    boundary="periodic",
    start={u[i]: sp.cos(angle) + sp.sin(2 * angle + 1) + sp.cos(3 * angle) / 2},
)
