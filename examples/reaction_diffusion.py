"""A lattice with two fields and two indices: the Brusselator on a square with zero-flux walls.

Run it to draw a Turing pattern as it forms, beside the perturbation that grows most.
"""

import sys

import numpy as np
import sympy as sp

import otdgen

n = sp.Symbol("n", integer=True)
a, b, Du, Dv, L = sp.symbols("a b Du Dv L")
i, j = sp.Idx("i", n), sp.Idx("j", n)
u, v = sp.IndexedBase("u"), sp.IndexedBase("v")


def laplacian(w: sp.IndexedBase) -> sp.Expr:
    return (w[i + 1, j] + w[i - 1, j] + w[i, j + 1] + w[i, j - 1] - 4 * w[i, j]) * (n / L) ** 2


reaction = u[i, j] ** 2 * v[i, j] - b * u[i, j]
system = otdgen.System(
    {u[i, j]: a - u[i, j] + reaction + Du * laplacian(u), v[i, j]: -reaction + Dv * laplacian(v)},
    parameters={n: 64, L: 48, a: 3, b: 6, Du: 1, Dv: 8},
    boundary="zero-flux",
    start={u[i, j]: a + sp.sin(i**2 + 3 * j**2 + i * j) / 2, v[i, j]: b / a},
)

if __name__ == "__main__":
    from matplotlib.figure import Figure

    pattern = otdgen.ftle(system, {}, 10, rank=1).state
    result = otdgen.ftle(system, pattern, 10, rank=1, refine=True, vectors=True)
    print(result)
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = {"u": pattern, f"the u of ξ₁, with λ₁ = {result.exponents[0]:.3f}": result.right_vectors[:, 0]}
    for ax, (title, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        figure.colorbar(ax.imshow(np.reshape(values, (2, 64, 64))[0].T, origin="lower"), ax=ax)
        ax.set(title=title, xlabel="i", ylabel="j")
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "reaction_diffusion.png")
