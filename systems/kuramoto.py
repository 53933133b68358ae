"""Kuramoto's n phase oscillators, coupled all to all. Their frequencies are spread evenly over ±spread."""

import sympy as sp

from otdgen import System

n = sp.Symbol("n", integer=True)
K, spread = sp.symbols("K spread")
i, j, theta = sp.Idx("i", n), sp.Idx("j", n), sp.IndexedBase("theta")
system = System(
    {theta[i]: spread * ((2 * i + 1) / n - 1) + K / n * sp.Sum(sp.sin(theta[j] - theta[i]), (j, 0, n - 1))},
    parameters={n: 50, K: 1, spread: 1},
    start={theta[i]: sp.pi * sp.sin(i**2 + 1)},
)
