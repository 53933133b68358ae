"""The Oregonator: Field and Noyes's model of the Belousov-Zhabotinsky reaction, a stiff relaxation oscillator."""

import sympy as sp

from otdgen import System

# Scaled concentrations of bromous acid, bromide and cerium(IV). One period takes about 303 units of time.
x, y, z, s, q, w, f = sp.symbols("x y z s q w f")
system = System(
    {x: s * (y + x * (1 - q * x - y)), y: (f * z - (1 + x) * y) / s, z: w * (x - z)},
    parameters={s: 77.27, q: 8.375e-6, w: 0.161, f: 1},
    domain={x: (1, 5), y: (0.5, 5), z: (1, 5)},
    start={x: 1, y: 2, z: 3},
)
