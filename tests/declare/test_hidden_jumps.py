"""A jump is told from a kink, however many conditions must hold to reach it."""

import pytest
import sympy as sp
from sympy import Abs, Heaviside, Max, Piecewise, sign

from otdgen.declare.continuity import Verdict, verdicts

x, y, t, a = sp.symbols("x y t a")
many = sp.symbols("z:6")
box = (x > 2) & (x < 3) & (y > 2) & (y < 3)
bump = (x - 2) * (3 - x) * (y - 2) * (3 - y)
disc = (x - 25) ** 2 + (y + 4) ** 2


def found(expr):
    return {verdict for _, verdict in verdicts(expr, lambda name: name not in "ta", {"a": -1.0})}


def inside(condition, value=1):
    return Piecewise((value, condition), (0, True))


@pytest.mark.parametrize(
    "expr",
    [
        inside(box),
        inside(box, (x - 2) * (3 - x) * (y - 2)),
        inside((Abs(x - 300) < 0.01) & (Abs(y + 7) < 1e-3)),
        inside(sp.And(*((z > 5 + k) & (z < 5.1 + k) for k, z in enumerate(many)))),
        inside((x + y > 40) & (x + y < 41) & (x - y > 2) & (x - y < 3)),
        inside((x > 0) & (t > 61.3) & (t < 61.4)),
        inside(disc < 0.01),
        inside(sp.Eq(sp.floor(t), 7) & (x > 0)),
        Piecewise((0, (x < 2) | (x > 3) | (y < 20) | (y > 21)), (1, True)),
        Heaviside(x - 2) * Heaviside(3 - x) * Heaviside(y - 20) * Heaviside(20.5 - y),
        y + sign(x) * Max(0, 1 - 100 * (y - 25) ** 2),
        1 + sign(x) * sp.exp(-100 * (y - 25) ** 2),
    ],
    ids=str,
)
def test_a_hidden_jump_is_found(expr):
    assert Verdict.JUMPS in found(expr)


def test_a_jump_that_a_parameter_turns_on():
    assert found(inside((x > 0) & (a > 0))) == {Verdict.JUMPS_FOR_OTHER_PARAMETERS}


@pytest.mark.parametrize(
    "expr",
    [
        inside(box, bump),
        inside(disc < 0.25, 0.25 - disc),
        inside((x > 0) & (t > 61.3) & (t < 61.4), x),
        x * y * Heaviside(x) * Heaviside(y),
        Piecewise((-1, x < -1), (x, x < 1), (1, True)) * Abs(y - 30),
    ],
    ids=str,
)
def test_a_kink_is_no_jump(expr):
    assert found(expr) == {Verdict.CONTINUOUS}
