"""Double gyre: two counter-rotating cells whose dividing line sways."""

import sympy as sp

from otdgen import System

x, y, t, A, epsilon, omega = sp.symbols("x y t A epsilon omega")
a = epsilon * sp.sin(omega * t)
psi = A * sp.sin(sp.pi * (a * x**2 + (1 - 2 * a) * x)) * sp.sin(sp.pi * y)
system = System(
    {x: -psi.diff(y), y: psi.diff(x)},
    parameters={A: 0.1, epsilon: 0.25, omega: sp.pi / 5},
    time=t,
    domain={x: (0, 2), y: (0, 1)},
    start={x: 0.7, y: 0.3},
)
