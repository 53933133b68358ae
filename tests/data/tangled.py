"""A spring whose stiffness has a few parts, each used many times. Written out, it is long."""

import sympy as sp

from otdgen import System

x, v = sp.symbols("x v")
stiffness = sp.Add(*(x**power / 2**power for power in range(2, 60)))
force = sp.Add(*(sp.sin(k * stiffness + k) / k**2 for k in range(1, 4)))
force = sp.Add(*(sp.sin(force + k) / k**2 for k in range(1, 30)))
system = System({x: v, v: -force - x})
