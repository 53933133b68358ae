"""Which surfaces a declaration finds, and what an Event refuses."""

import pytest
import sympy as sp

from otdgen import DeclarationError, Event, System
from otdgen.declare.describe import describe
from otdgen.declare.jumps import Cell, Side, held_in
from otdgen.declare.system import declaration_of

x, y, a, b, t = sp.symbols("x y a b t")
n = sp.Symbol("n", integer=True)
i, z = sp.Idx("i", n), sp.IndexedBase("z")


@pytest.mark.parametrize(
    ("expr", "surfaces"),
    [
        (-x - sp.sign(y), {Side(y)}),
        (sp.Heaviside(x - sp.sin(t)), {Side(x - sp.sin(t))}),
        (sp.sign(2 - 2 * x) + sp.Piecewise((1, x > 1), (0, True)) + sp.Abs(x - 1), {Side(x - 1)}),
        (sp.Piecewise((1, x > 0), (-1, x < 0), (0, True)), {Side(x)}),
        (sp.Piecewise((1, (x > 0) & (t > 50)), (0, True)), {Side(x)}),
        (sp.Piecewise((x, x < 1), (1.001, True)), {Side(x - 1)}),
        (sp.Piecewise((a * x, x < 1), (b, True)), {Side(x - 1)}),  # for other parameters
        (sp.sign(x - 10**30), {Side(x - 10**30)}),  # in doubt
        (x / sp.Abs(x), {Side(x)}),
        (x / sp.sqrt(x**2), {Side(x)}),
        (sp.Mod(x, 2) + sp.ceiling(y), {Cell(x / 2), Cell(-y)}),
        (sp.sign(y + sp.sign(x)), {Side(x), Side(y + 2 * Side(x))}),
        (sp.sign(x) * x**2 + sp.Abs(y), set()),
    ],
    ids=lambda value: str(sorted(map(str, value)) if isinstance(value, set) else value),
)
def test_each_jump_gets_one_surface(expr, surfaces):
    system = System({x: expr, y: 1}, {a: 2, b: 2}, time=t)
    assert set(held_in(declaration_of(system).rates)) == surfaces


def test_an_event_follows_the_rewritings():
    q = sp.Function("q")(t)
    second_order = System([sp.Eq(q.diff(t, 2), -1)], events=[Event(q, -1, reset={q.diff(t): -q.diff(t)})])
    assert "where q falls through 0: q' becomes -q'" in describe(second_order)
    numbered = System({z[0]: z[1], z[1]: -1}, events=[Event(z[0], reset={z[1]: -z[1]})])
    assert "z[1] becomes -z[1]" in describe(numbered)


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: Event(x > 1, stop=True), "not the condition"),
        (lambda: Event(x, 2, stop=True), "direction must be"),
        (lambda: Event(x), "either resets or stops"),
        (lambda: Event(x, reset={x: 0}, stop=True), "either resets or stops"),
        (lambda: Event(x, reset=[0]), "must be a dict"),
        (lambda: System({x: 1}, events=[x - 1]), "list of otdgen.Event"),
        (lambda: System({x: 1}, events=[Event(x - a, stop=True)]), "Event 1 uses a, which is not declared"),
        (lambda: System({x: 1}, {a: 1}, events=[Event(a, stop=True)]), "never changes"),
        (lambda: System({x: 1}, {a: 1}, events=[Event(x, reset={a: 0})]), "resets a, which is no state"),
        (lambda: System({x: 1}, events=[Event(sp.Mod(x, 1), stop=True)]), "never passes through 0"),
        (lambda: System({z[i]: 1}, {n: 4}, events=[Event(z[0], stop=True)]), "does not work with a lattice"),
        (lambda: System({z[i]: sp.sign(z[i])}, {n: 4}), "not in a lattice"),
        (lambda: System([sp.Function("q")(t).diff(t)], discrete=True), "A map has no derivatives"),
    ],
)
def test_a_bad_event_names_its_cause(declare, cause):
    with pytest.raises(DeclarationError, match=cause):
        declare()
