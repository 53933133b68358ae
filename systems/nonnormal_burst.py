"""Bursts of exponential and non-normal growth, in the three regimes of the paper's first figure."""

import sympy as sp

from otdgen import System

z1, z2, z3, a, b, epsilon = sp.symbols("z1 z2 z3 a b epsilon")
system = System(
    {
        z1: -a * z1 + epsilon * z2 + b * z3,
        z2: z1 / epsilon - a * z2,
        z3: b * z3 * (1 / sp.sqrt(z1**2 + z2**2) - 1),
    },
    parameters={a: 2, epsilon: 0.05, b: 20},
    start={z1: 0, z2: 1, z3: 0.01},
)
