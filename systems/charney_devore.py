"""Charney–DeVore model: six modes of barotropic flow over orography, with regime transitions."""

import sympy as sp

from otdgen import System

z1, z2, z3, z4, z5, z6 = sp.symbols("z1:7")
z1_star, z4_star, C, beta, gamma, b = sp.symbols("z1_star z4_star C beta gamma b")

unit = sp.sqrt(2) / sp.pi
alpha1, alpha2 = (8 * unit * m**2 / (4 * m**2 - 1) * (b**2 + m**2 - 1) / (b**2 + m**2) for m in (1, 2))
beta1, beta2 = (beta * b**2 / (b**2 + m**2) for m in (1, 2))
delta1, delta2 = (64 * unit / 15 * (b**2 - m**2 + 1) / (b**2 + m**2) for m in (1, 2))
gamma1, gamma2 = (gamma * 4 * m**3 / (4 * m**2 - 1) * unit * b / (b**2 + m**2) for m in (1, 2))
gamma1_star, gamma2_star = (gamma * 4 * m / (4 * m**2 - 1) * unit * b for m in (1, 2))
epsilon = 16 * unit / 5

# The paper misprints the fourth and sixth equations: docs/paper.md lists the corrections.
system = System(
    {
        z1: gamma1_star * z3 - C * (z1 - z1_star),
        z2: -(alpha1 * z1 - beta1) * z3 - C * z2 - delta1 * z4 * z6,
        z3: (alpha1 * z1 - beta1) * z2 - gamma1 * z1 - C * z3 + delta1 * z4 * z5,
        z4: gamma2_star * z6 - C * (z4 - z4_star) + epsilon * (z2 * z6 - z3 * z5),
        z5: -(alpha2 * z1 - beta2) * z6 - C * z5 - delta2 * z4 * z3,
        z6: (alpha2 * z1 - beta2) * z5 - gamma2 * z4 - C * z6 + delta2 * z4 * z2,
    },
    parameters={z1_star: 0.95, z4_star: -0.76095, C: 0.1, beta: 1.25, gamma: 0.2, b: 0.5},
    domain={z1: (0.7, 1.3), z4: (-1.1, -0.3)},
    start={z1: 1.14, z2: 0, z3: 0, z4: -0.91, z5: 0, z6: 0},
)
