"""Arnold–Beltrami–Childress flow, a steady solution of Euler's equations with chaotic streamlines."""

import sympy as sp

from otdgen import System

z1, z2, z3, A, B, C = sp.symbols("z1 z2 z3 A B C")
system = System(
    {
        z1: A * sp.sin(z3) + C * sp.cos(z2),
        z2: B * sp.sin(z1) + A * sp.cos(z3),
        z3: C * sp.sin(z2) + B * sp.cos(z1),
    },
    parameters={A: sp.sqrt(3), B: sp.sqrt(2), C: 1},
    domain={z1: (0, 2 * sp.pi), z2: (0, 2 * sp.pi), z3: (0, 2 * sp.pi)},
    start={z1: 2.0, z2: 0.6, z3: 0},
)
