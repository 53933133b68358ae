"""The Sabra shell model of turbulence (L'vov et al. 1998): a complex velocity u for each octave of wavenumber."""

import sympy as sp

from otdgen import System

n, nu, f = sp.Symbol("n", integer=True), sp.Symbol("nu"), sp.Symbol("f")
i, u = sp.Idx("i", n), sp.IndexedBase("u")
k = 2**i / 16

# These weights conserve the energy and the helicity.
transfer = 2 * u[i + 2] * sp.conjugate(u[i + 1]) - u[i + 1] * sp.conjugate(u[i - 1]) / 2 + u[i - 1] * u[i - 2] / 4
forcing = sp.Piecewise((f, sp.Eq(i, 0)), (0, True))
system = System(
    {u[i]: sp.I * k * transfer - nu * k**2 * u[i] + forcing},
    parameters={n: 16, nu: 1e-5, f: 0.005 + 0.005j},
    boundary="zero",
    complex_states=[u],
    start={u[i]: sp.exp(sp.I * i**2) / (10 * 2 ** (i / 3))},
)
