"""Kolmogorov flow: the vorticity w of a fluid on a torus, driven along x by the force sin(k y), with k whole."""

import sympy as sp

from otdgen import System, inverse_laplacian

x, y, t, Re, k, n = sp.symbols("x y t Re k n")
w = sp.Function("w")(x, y, t)
stream = -inverse_laplacian(w)
u, v = stream.diff(y), -stream.diff(x)


def derivative(of, *axes):
    return sp.Derivative(of, *axes, evaluate=False)


# This is u w_x + v w_y, in Basdevant's form, which takes four transforms where that takes five.
advection = derivative(v**2 - u**2, x, y) + derivative(u * v, x, x) - derivative(u * v, y, y)
system = System(
    [sp.Eq(w.diff(t), -advection + (w.diff(x, 2) + w.diff(y, 2)) / Re - k * sp.cos(k * y))],
    parameters={Re: 40, k: 4, n: 96},
    space={x: (2 * sp.pi, n), y: (2 * sp.pi, n)},
    start={w: -sp.cos(k * y) + sp.sin(x + 2 * y) + sp.cos(x + 1) / 2 + sp.sin(2 * x - y)},
)
