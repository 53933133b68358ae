"""Double pendulum, from its Lagrangian. The angles a and b are measured from the downward vertical."""

import sympy as sp

from otdgen import System

t, g, m1, m2, l1, l2 = sp.symbols("t g m1 m2 l1 l2")
a, b = sp.Function("a")(t), sp.Function("b")(t)
upper, lower = l1 * a.diff(t), l2 * b.diff(t)  # the speed of each bob about its own pivot

kinetic = (m1 + m2) * upper**2 / 2 + m2 * lower**2 / 2 + m2 * upper * lower * sp.cos(a - b)
potential = -g * ((m1 + m2) * l1 * sp.cos(a) + m2 * l2 * sp.cos(b))
system = System(
    sp.euler_equations(kinetic - potential, [a, b], t),
    parameters={g: 9.81, m1: 1, m2: 1, l1: 1, l2: 1},
    domain={a: (-sp.pi, sp.pi), b: (-sp.pi, sp.pi)},
    start={a: 2, a.diff(t): 0, b: 2, b.diff(t): 0},
)
