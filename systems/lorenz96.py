"""Lorenz-96: a ring of n advected, damped and forced sites."""

import sympy as sp

from otdgen import System

n, F = sp.Symbol("n", integer=True), sp.Symbol("F")
i, z = sp.Idx("i", n), sp.IndexedBase("z")
system = System(
    {z[i]: (z[i + 1] - z[i - 2]) * z[i - 1] - z[i] + F},
    parameters={n: 40, F: 8},
    boundary="periodic",
    start={z[i]: F + sp.sin(i**2 + 1)},
)
