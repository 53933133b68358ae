"""Two-scale Lorenz-96: a ring of K slow sites, each coupled to J sites of a ring of fast ones."""

import sympy as sp

from otdgen import System

K, J = sp.symbols("K J", integer=True)
F, h, b, c = sp.symbols("F h b c")
k, j, m = sp.Idx("k", K), sp.Idx("j", J), sp.Idx("m", K * J)
x, y = sp.IndexedBase("x"), sp.IndexedBase("y")
coupling = h * c / b
system = System(
    {
        x[k]: (x[k + 1] - x[k - 2]) * x[k - 1] - x[k] + F - coupling * sp.Sum(y[J * k + j], (j, 0, J - 1)),
        y[m]: c * b * (y[m - 1] - y[m + 2]) * y[m + 1] - c * y[m] + coupling * x[m // J],
    },
    parameters={K: 36, J: 10, F: 10, h: 1, b: 10, c: 10},
    boundary="periodic",
    start={x[k]: F * sp.sin(k**2 + 1) / 2, y[m]: sp.sin(m**2 + 2) / b},
)
