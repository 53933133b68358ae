"""A large written-out system: Rössler oscillators, coupled along the edges of a random sparse graph."""

import numpy as np
import sympy as sp

import otdgen


def network(nodes: int, mean_degree: int = 4, seed: int = 0) -> otdgen.System:
    generator = np.random.default_rng(seed)
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for i, j in generator.integers(nodes, size=(nodes * mean_degree // 2, 2)):
        neighbours[i].add(j)
        neighbours[j].add(i)
    x, y, z = (sp.symbols(f"{name}:{nodes}") for name in "xyz")
    a, b, c, coupling = sp.symbols("a b c coupling")
    equations = {}
    for i, omega in enumerate(generator.uniform(0.95, 1.05, nodes)):
        equations[x[i]] = -omega * y[i] - z[i] + coupling * sp.Add(*(x[j] - x[i] for j in neighbours[i]))
        equations[y[i]] = omega * x[i] + a * y[i]
        equations[z[i]] = b + z[i] * (x[i] - c)
    start = dict(zip(equations, generator.uniform(0, 2, 3 * nodes), strict=True))
    return otdgen.System(equations, {a: 0.2, b: 0.2, c: 5.7, coupling: 0.02}, start=start, name="rossler_network")


if __name__ == "__main__":
    system = network(500)
    print(otdgen.ftle(system, {}, 10, rank=2))
    print(otdgen.ftle(system, {}, 10, rank=2, refine=True))
