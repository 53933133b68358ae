"""A random network of rate neurons turns chaotic as the gain g passes 1."""

import numpy as np
import sympy as sp

import otdgen

SIZE = 300
n, g = sp.Symbol("n", integer=True), sp.Symbol("g")
i, j = sp.Idx("i", n), sp.Idx("j", n)
z, W = sp.IndexedBase("z"), sp.IndexedBase("W")
system = otdgen.System(
    {z[i]: -z[i] + g * sp.Sum(W[i, j] * sp.tanh(z[j]), (j, 0, n - 1))},
    parameters={n: SIZE, g: 2, W: np.random.default_rng(0).normal(0, SIZE**-0.5, (SIZE, SIZE))},
    start={z[i]: sp.sin(i**2 + 1)},
)

if __name__ == "__main__":
    gains = [0.5, 1, 2, 3]
    result = otdgen.spectrum(system, {g: gains}, 200, rank=3, transient=50)
    for gain, exponents in zip(gains, result.exponents, strict=True):
        print(f"g = {gain}: the leading Lyapunov exponents are {exponents.round(3)}")
