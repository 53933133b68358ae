"""An expression is a graph in every pass. Written out, these have 2**40 nodes, so no other pass would end."""

import numpy as np
import sympy as sp
from numpy.testing import assert_allclose

import otdgen
from otdgen.declare.describe import describe
from otdgen.declare.numeric import estimate_all
from otdgen.declare.system import declaration_of

x, y, t = sp.symbols("x y t")
LEVELS = 40


def folded(start, library):
    value = start
    for _ in range(LEVELS):
        value = library.sin(value) + 1 / (2 + library.exp(value))
    return value


def rebuilt_from_nothing(start):
    sp.core.cache.clear_cache()
    with sp.evaluate(False):
        return folded(start, sp)


def test_a_deep_graph_declares_shows_and_builds():
    first, second, clock = (rebuilt_from_nothing(start) for start in (x * y, x * y, t))
    idle = dict.fromkeys(sp.symbols("idle:8"), 0)
    steps = sp.Heaviside(clock - 2, evaluate=False)
    system = otdgen.System({x: first, y: sp.Add(second, steps, evaluate=False), **idle}, time=t)
    assert len(describe(system)) < 20_000 and len(system._repr_latex_()) < 20_000
    module, point = otdgen.build(system), np.r_[0.5, 2, np.zeros(8)]
    assert_allclose(module.rhs(0, point)[:2], folded(1.0, np))
    assert_allclose(module.jacobian(0, point)[:2, 0], folded(1 + 2e-30j, np).imag * 1e30, rtol=1e-9)


def test_a_long_sum():
    counts = np.arange(1, 601)
    module = otdgen.build(otdgen.System({x: sp.Add(*(y / (int(k) + x) for k in counts)), y: 0}))
    assert_allclose(module.jacobian(0, [0.5, 2])[0], [-2 * np.sum((counts + 0.5) ** -2.0), np.sum(1 / (counts + 0.5))])


def test_a_system_that_was_solved_symbolically(rng):
    angles = sp.symbols("q:8")
    matrix = [[9 * (a == b) + sp.cos(a - b) for b in angles] for a in angles]
    rows = [[*row, sp.sin(angle)] for row, angle in zip(matrix, angles, strict=True)]
    for k in range(8):
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [
            pivot if i == k else [b - row[k] * a for a, b in zip(pivot, row, strict=True)] for i, row in enumerate(rows)
        ]
    declared = declaration_of(otdgen.System({angle: row[-1] for angle, row in zip(angles, rows, strict=True)}))
    point = rng.normal(size=8)
    expected = np.linalg.solve(9 * np.eye(8) + np.cos(point - point[:, None]), np.sin(point))
    assert_allclose(estimate_all(declared.rates, dict(zip(angles, point, strict=True))), expected)
