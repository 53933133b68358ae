"""States that a formula gives, and an axis of starting times."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_result

import otdgen
from otdgen.cli import main, numbers
from otdgen.declare.expressions import SMOOTH
from otdgen.declare.formulas import as_formula

x, y, z, rho, t = sp.symbols("x y z rho t")


def test_a_section_keeps_its_axes_and_is_blank_where_it_is_not_real():
    section = {z: y + rho, x: [0.6, 2], rho: [20, 28], y: sp.sqrt(1 - x**2)}
    with pytest.warns(RuntimeWarning, match="2 BAD_START"):
        result = otdgen.ftle("lorenz63", section, 1, store="section.zarr")
    assert list(result.axes) == ["x", "rho"]
    assert_allclose(result.exponents[0, 1], otdgen.ftle("lorenz63", [0.6, 0.8, 28.8], 1).exponents, atol=1e-9)
    ax = result.plot().axes[0]
    assert ax.get_legend() is None and ax.collections[0].get_alpha().sum() == 2
    with pytest.raises(otdgen.InputError, match="formulas"):
        otdgen.ftle("lorenz63", section | {z: y}, 1, store="section.zarr")


def test_a_formula_follows_the_starting_time_in_python_and_in_the_command():
    result = otdgen.ftle("double_gyre", {x: [0.5, 1.5], y: x / 4 + t / 10}, 2, t0=[0, 1, 2])
    assert_allclose(result.exponents[2, 1], otdgen.ftle("double_gyre", [1.5, 0.575], 2, t0=2).exponents, atol=1e-9)
    options = ["--grid", "x=0.5:1.5:2", "--at", "y=x/4 + t/10", "--t0", "0:2:3", "-o", "run.npz"]
    assert main(["ftle", "double_gyre", "-T", "2", *options]) == 0
    assert_allclose(otdgen.open_result("run.npz").exponents, result.exponents, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"rank": 1}, {"gradient": "differences"}, {"modes": np.eye(2)[[0, 1, 0], :, None]}]
)
def test_each_starting_time_gives_the_bits_of_its_own_run(options, rng):
    points = rng.random((3, 2))
    movie = otdgen.ftle("double_gyre", points, [-1, -2], t0=[0, 2.5, 1], **options)
    assert list(movie.axes) == ["t0", "point"]
    assert_array_equal(movie.exponents[1], otdgen.ftle("double_gyre", points, [-1, -2], t0=2.5, **options).exponents)


def test_starting_times_in_a_store_a_spectrum_and_a_comparison():
    grid = {x: np.linspace(0.1, 1.9, 30), y: 0.3}
    stored = otdgen.spectrum("double_gyre", grid, 5, 1, t0=[0, 3], store="run.zarr")
    assert_same_result(stored, otdgen.spectrum("double_gyre", grid, 5, 1, t0=[0, 3]))
    assert_array_equal(stored.exponents[1], otdgen.spectrum("double_gyre", grid, 5, 1, t0=3).exponents)
    assert otdgen.compare("double_gyre", grid, 5, t0=[0, 3]).shortfall["r1"].shape == (2, 30)


@pytest.mark.parametrize(
    ("grid", "message"),
    [({x: y, y: x}, "circle"), ({x: t}, "no state or parameter"), ({rho: x}, "gives a state"), ({x: sp.I * y}, "real")],
)
def test_a_bad_formula_is_refused(grid, message):
    with pytest.raises(otdgen.InputError, match=message):
        otdgen.ftle("lorenz63", grid, 1)


def test_formulas_agree_with_sympy():
    others = [sp.Max(x, 1, -x), sp.Piecewise((x, (x > 0) & (x < 1)), (-x, True)), sp.atan2(x, -1), sp.Mod(x, 0.4)]
    for expr in [*(function(x) for function in SMOOTH), *others, abs(x) ** x, sp.Heaviside(x), sp.besselj(1, x)]:
        for value in (-0.3, 0.7, 1.6):
            exact = complex(expr.subs(x, value).evalf())
            assert_allclose(as_formula(expr, "It")({"x": value}), np.nan if exact.imag else exact.real, rtol=1e-13)


def test_a_formula_in_a_command_is_never_run():
    formula = numbers.number_or_formula("-q'^2 + abs(lambda - z[3]) / e_", ["q", "q'", "lambda", "z", "e"])
    assert formula({"q'": 3, "lambda": 1, "z[3]": 5, "e": 2}) == -7
    for text in ("x.real", "__import__('os').getcwd() + x", "sin(x, x)", "x +"):
        with pytest.raises(otdgen.InputError):
            numbers.number_or_formula(text, ["x"])


def test_a_complex_state_in_a_formula_and_in_a_metric():
    A = sp.Symbol("A")
    system = otdgen.System({A: sp.I * A - x, x: 0}, complex_states=[A], metric={A: 1 + abs(A) ** 2})
    result = otdgen.ftle(system, {A: 3 + 4j, x: abs(A) - A * sp.conjugate(A) / 5}, 1, components=[A])
    assert_allclose([result.state[2], *result.exponents], 0, atol=1e-7)
    assert len(result.settings["metric"]) == 2
