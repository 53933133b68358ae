"""Kuramoto–Sivashinsky equation on a ring of length L, by fourth-order central differences on n points."""

import sympy as sp

from otdgen import System

n, L = sp.Symbol("n", integer=True), sp.Symbol("L")
i, u = sp.Idx("i", n), sp.IndexedBase("u")
dx, angle = L / n, 2 * sp.pi * i / n


def stencil(*weights, power=1):
    return sum(weight * u[i + offset] ** power for offset, weight in enumerate(weights, -(len(weights) // 2)))


# Second-order stencils would put the leading Lyapunov exponent a tenth too high at n = 64.
advection = stencil(1, -8, 0, 8, -1, power=2) / (24 * dx)
second = stencil(-1, 16, -30, 16, -1) / (12 * dx**2)
fourth = stencil(-1, 12, -39, 56, -39, 12, -1) / (6 * dx**4)
system = System(
    {u[i]: -advection - second - fourth},
    parameters={n: 64, L: 22},
    boundary="periodic",
    start={u[i]: sp.cos(angle) + sp.sin(2 * angle + 1) + sp.cos(3 * angle) / 2},
)
