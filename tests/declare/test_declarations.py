"""What is refused before any compiler runs, and what must not be."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import otdgen
from otdgen import DeclarationError, System

x, y, t, a, b = sp.symbols("x y t a b")
n = sp.Symbol("n", integer=True)
i, j, z, K = sp.Idx("i", n), sp.Idx("j", n), sp.IndexedBase("z"), sp.IndexedBase("K")


def nested(depth):
    expr = x
    for _ in range(depth):
        expr = sp.sin(expr, evaluate=False)
    return expr


REFUSED = [
    (lambda: System({}), "needs a dict"),
    (lambda: System([x]), "needs a dict"),
    (lambda: System({"x": 1}), "cannot be a state"),
    (lambda: System({sp.sin(t): 1}), "cannot be a state"),
    (lambda: System({x: "-x"}), "string"),
    (lambda: System({x: None}), "NoneType"),
    (lambda: System({x: x > 0}), "right-hand side alone"),
    (lambda: System({x: sp.Matrix([x])}), "scalar"),
    (lambda: System({x: y, y: a * x}), "for y uses a, which is not declared"),
    (lambda: System({x: t}), "time="),
    (lambda: System({x: sp.Function("drag")(x)}), "undefined function drag"),
    (lambda: System({x: sp.Function("drag")(1) * x}), "undefined function drag"),
    (lambda: System({x: sp.Function("sin")(x)}), "undefined function sin"),
    (lambda: System({x: sp.gamma(x)}), "gamma, which is not a supported"),
    (lambda: System({x: sp.besselj(0.5, x)}), "whole number"),
    (lambda: System({x: sp.Derivative(x**2, x)}), "doit"),
    (lambda: System({x: sp.I * x}), "complex"),
    (lambda: System({x: 1j * x}), "complex"),
    (lambda: System({x: sp.cbrt(-8) * x}), "complex"),
    (lambda: System({x: sp.asin(2) * x}), "complex"),
    (lambda: System({x: x / 0}), "not finite"),
    (lambda: System({x: float("nan")}), "not finite"),
    (lambda: System({x: 10**400 * x}), "range of a double"),
    (lambda: System({x: x / 10**400}), "range of a double"),
    (lambda: System({x: nested(2000)}), "limit is 200"),
    (lambda: System({x: 1, sp.Symbol("x", real=True): 2}), "x is used twice"),
    (lambda: System({x: 1}, {x: 2}), "x is used twice"),
    (lambda: System({x: 1}, {t: 2}, time=t), "t is used twice"),
    (lambda: System({x: 1}, [a]), "parameters must be a dict"),
    (lambda: System({x: a}, {a: 1j}), "complex"),
    (lambda: System({x: a}, {a: np.nan}), "finite"),
    (lambda: System({x: a}, {a: "1"}), "finite real"),
    (lambda: System({x: a}, {a: b}), "finite real"),
    (lambda: System({x: a}, {a: [1, 2]}), "array"),
    (lambda: System({x: 1}, domain={y: (0, 1)}), "not a state"),
    (lambda: System({x: 1}, domain={x: (1, 0)}), "lower bound first"),
    (lambda: System({x: 1}, domain={x: 1}), "pair"),
    (lambda: System({x: 1}, start={x: y}), "start of x"),
    (lambda: System({x: 1}, boundary="periodic"), "for lattices"),
    (lambda: System({x: sp.Piecewise((sp.sin(x) / x, sp.Ne(x, 0)), (0, True))}), "not the limit"),
    (lambda: System({z[i]: z[i + 1]}, {n: 4}), "boundary="),
    (lambda: System({z[i]: z[i + 1]}, {n: 4}, boundary="periodc"), "Did you mean 'periodic'"),
    (lambda: System({z[i]: z[i]}), "n is a size"),
    (lambda: System({z[i]: z[i]}, {n: 2.5}), "whole number"),
    (lambda: System({z[i]: z[i]}, {n: 0}), "no sites"),
    (lambda: System({z[i]: z[j]}, {n: 4}), "index j"),
    (lambda: System({z[i]: z[i, i]}, {n: 4}), "1 indices"),
    (lambda: System({z[i]: z[i**2]}, {n: 4}), "whole multiples"),
    (lambda: System({z[i]: K[i]}, {n: 4}), "K, which is not declared"),
    (lambda: System({z[i + 1]: 1}, {n: 4}), "bare indices"),
    (lambda: System({z[i]: sp.sign(z[i + 1] - z[i])}, {n: 4}, boundary="zero"), "sign"),
]


@pytest.mark.parametrize(("declare", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_bad_declaration_names_its_cause(declare, cause):
    with pytest.raises(DeclarationError, match=cause):
        declare()


@pytest.mark.parametrize(
    "expr",
    [
        sp.sign(x) * x**2,
        sp.sign(x) * sp.Abs(x) ** 0.1,
        (x - y) * sp.Heaviside(x - y),
        sp.sin(2 * sp.pi * sp.Mod(x, 1)),
        sp.Abs(sp.Mod(x, 2) - 1),
        sp.sin(sp.atan2(y, x)),
        sp.Piecewise((0.1 * x, x < 3), (0.3 + 0.7 * (x - 3), True)),
        sp.Piecewise((a * x, x < 1), (a, True)),
        sp.Piecewise((1, sp.Abs(x) < 1e-4), (sp.sin(x) / x, True)) - 1,
        sp.Piecewise((x * sp.log(x), x > 0), (0, True)),
        sp.Piecewise((x, a > 0), (1, True)),
        sp.Piecewise((x, x > 0)),
        sp.Abs(x) ** 0.5 + 1 / sp.Abs(y),
        sp.sign(sp.sin(t)) * x,
        sp.Piecewise((x, (t > -sp.oo) & (t < 1)), (0, True)),
    ],
    ids=str,
)
def test_a_continuous_equation_is_accepted_without_a_warning(expr):
    assert System({x: expr, y: 1}, {a: 2}, time=t).states == ("x", "y")


@pytest.mark.parametrize(
    ("expr", "warning"),
    [
        (sp.atan2(y, x), "branch cut"),
        (sp.atan(y / x), "branch cut"),
        (sp.Piecewise((x / sp.sin(x), sp.Ne(sp.sin(x), 0)), (1, True)), "cannot decide"),
    ],
)
def test_doubtful_continuity_gives_a_warning(expr, warning):
    with pytest.warns(UserWarning, match=warning):
        System({x: expr, y: 1}, {a: 2, b: 2})


def test_any_name_is_safe():
    names = [
        "I",
        "NULL",
        "double",
        "lambda",
        "z0",
        "p",
        "t",
        "",
        "{}",
        r"\alpha",
        "θ",
        'a"""\n*/ b',
        "'''",
        "{{ 1 }}",
        "\0\ud800",
    ]
    states, rate = [sp.Symbol(name) for name in names], sp.Symbol("%s ??/")
    system = System({s: -(k + 1) * rate * s for k, s in enumerate(states)}, {rate: 2}, name="../a'''\nimport os")
    module = otdgen.build(system)
    assert (list(module.states), module.parameters) == (names, {rate.name: 2})
    result = otdgen.ftle(system, np.ones(15), 1, parameters={rate: 1})
    assert_allclose(result.exponents, -np.arange(1, 16), atol=1e-6)


def test_symbols_are_matched_by_name_whatever_their_assumptions():
    positive, whole = sp.Symbol("x", positive=True), sp.Symbol("a", integer=True)
    module = otdgen.build(System({x: whole * positive**3 / 2 + sp.Abs(x)}, {"a": 0.5}))
    assert (module.rhs(0, [-2]), module.jacobian(0, [-2])) == (0, 2)


def test_an_expression_at_the_depth_limit_builds():
    value, slope = 1.0, 1.0
    for _ in range(199):
        value, slope = np.sin(value), slope * np.cos(value)
    module = otdgen.build(System({x: nested(199)}))
    assert_allclose([module.rhs(0, [1])[0], module.jacobian(0, [1])[0, 0]], [value, slope])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x = (", r"bad.py, line 3: SyntaxError"),
        ("\nsystem = System({x: 1})", r"bad.py, line 4: NameError: name 'x'"),
        ("x = sp.Symbol('x')\nsystem = System({x: sp.gamma(x)})", r"bad.py, line 4: The equation for x uses gamma"),
        ("import math\nmath.sin(sp.Symbol('x'))", r"line 4: .*sympy.sin"),
        ("raise SystemExit", "line 3: SystemExit"),
        ("import _helper", r"bad.py, line 3, in .*_helper.py, line 1: ZeroDivisionError"),
        ("", "defines no `system`"),
        ("system = {}", "`system` as a dict"),
    ],
)
def test_a_mistake_in_a_file_is_reported_with_its_line(body, message):
    Path("bad.py").write_text(f"import sympy as sp\nfrom otdgen import System\n{body}\n")
    Path("_helper.py").write_text("1 / 0")
    with pytest.raises(DeclarationError, match=message):
        otdgen.build("bad.py")


def test_a_system_pickles_and_shows_itself():
    system = System({x: -a * x, y: x}, {a: 0.5}, name="decay")
    for twin in (pickle.loads(pickle.dumps(system)), copy.deepcopy(system)):
        assert otdgen.build(twin) is otdgen.build(system)
    with pytest.raises(TypeError):
        system.parameters["a"] = 1
    assert repr(system) == "<System decay: states x, y; parameters a>"
    assert r"\dot{x} &= - a x" in system._repr_latex_()
