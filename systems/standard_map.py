"""Chirikov's standard map, on the torus: a rotor that is kicked once in each unit of time."""

import sympy as sp

from otdgen import System

theta, p, K = sp.symbols("theta p K")
kicked = p + K * sp.sin(theta)
system = System(
    {theta: sp.Mod(theta + kicked, 2 * sp.pi), p: sp.Mod(kicked, 2 * sp.pi)},
    parameters={K: 1.2},
    discrete=True,
    domain={theta: (0, 2 * sp.pi), p: (0, 2 * sp.pi)},
    start={theta: 0.1, p: 0.1},
)
