"""Complex Ginzburg–Landau equation on a ring of length L. Where 1 + b c < 0, every plane wave is unstable."""

import sympy as sp

from otdgen import System

x, t, b, c, L, n = sp.symbols("x t b c L n")
A = sp.Function("A")(x, t)
angle = 2 * sp.pi * x / L

system = System(
    [sp.Eq(A.diff(t), A + (1 + sp.I * b) * A.diff(x, 2) - (1 + sp.I * c) * sp.Abs(A) ** 2 * A)],
    parameters={b: 2, c: -2, L: 32, n: 192},
    space={x: (L, n)},
    complex_states=[A],
    start={A: 1 + sp.cos(angle) / 5 + sp.I * sp.sin(2 * angle + 1) / 10},
)
