"""Lorenz's 1963 model of convection."""

import sympy as sp

from otdgen import System

x, y, z, sigma, rho, beta = sp.symbols("x y z sigma rho beta")
system = System(
    {x: sigma * (y - x), y: x * (rho - z) - y, z: x * y - beta * z},
    parameters={sigma: 10, rho: 28, beta: sp.Rational(8, 3)},
    domain={x: (-20, 20), y: (-30, 30), z: (0, 50)},
    start={x: 1, y: 1, z: 20},
)
