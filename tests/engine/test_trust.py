"""Status 0 means right: what steps could pass over, gradients that get lost, and the uncertainty."""

import functools

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.special import beta, i0e

import otdgen
from otdgen import Status
from otdgen.cli import main

x, y, u, v, t, w, k = sp.symbols("x y u v t w k")


def log_normal(s):
    return np.exp(-(np.log1p(s * s) ** 2))


# Functions of s that are all but zero away from s = 0, with their integrals.
BUMPS = {
    "Gaussian": (lambda s: sp.exp(-(s**2)), np.sqrt(np.pi)),
    "cusp": (lambda s: sp.exp(-sp.Abs(s)), 2),
    "sech": (lambda s: sp.sech(s) ** 2, 2),
    "two tanh": (lambda s: sp.tanh(s + 1) - sp.tanh(s - 1), 4),
    "two erf": (lambda s: sp.erf(s + 1) - sp.erf(s - 1), 4),
    "logistic": (lambda s: sp.exp(s) / (1 + sp.exp(s)) ** 2, 1),
    "rational": (lambda s: 1 / (1 + s**12), np.pi / 6 / np.sin(np.pi / 12)),
    "power": (lambda s: (1 + s**2) ** -4.5, quad(lambda s: (1 + s * s) ** -4.5, -np.inf, np.inf)[0]),
    "in base two": (lambda s: 2 ** -(s**2), np.sqrt(np.pi / np.log(2))),
    "Bessel": (lambda s: 1 / sp.besseli(0, s), 2 * quad(lambda s: np.exp(-s) / i0e(s), 0, np.inf)[0]),
    "sinc": (lambda s: sp.sinc(s) ** 6, 11 * np.pi / 20),
    "log-normal": (lambda s: sp.exp(-(sp.log(1 + s**2) ** 2)), quad(log_normal, -np.inf, np.inf)[0]),
    "angle": (lambda s: sp.atan2(1, s**4), quad(lambda s: np.arctan2(1, s**4), -np.inf, np.inf)[0]),
    "parabola": (lambda s: sp.Max(0, 1 - s**2), 4 / 3),
    "tent": (lambda s: sp.Max(0, 1 - sp.Abs(s)), 1),
    "ramps": (lambda s: sp.Min(1, sp.Max(0, s + 1)) - sp.Min(1, sp.Max(0, s)), 1),
}
KINKED = ("cusp", "parabola", "tent", "ramps")
# One parameter says where each bump is, so that all but one can be put out of the way.
PLACES = {name: sp.Symbol(f"at{index}") for index, name in enumerate(BUMPS)}


@functools.cache
def all_bumps(position, kinked):
    """The smooth ones apart, since "auto" gives them another pair."""
    names = [name for name in BUMPS if (name in KINKED) == kinked]
    rate = sum(BUMPS[name][0]((position - PLACES[name]) / w) for name in names) / w
    return otdgen.System({x: 1, y: rate * y}, {**dict.fromkeys(PLACES.values(), -50), w: 1e-3}, time=t)


@pytest.mark.parametrize("position", [x, t], ids=["in space", "in time"])
@pytest.mark.parametrize("name", BUMPS)
def test_no_step_passes_over_a_bump(name, position):
    system = all_bumps(position, name in KINKED)
    grid = {x: 0, y: 0, PLACES[name]: np.random.default_rng(0).uniform(0.5, 99, 40)}
    for options in ({}, {"method": "dop853"}, {"modes": [0, 1]}):
        result = otdgen.ftle(system, grid, 100, **options)
        assert not result.status.any()
        assert_allclose(100 * result.exponents[:, 0], BUMPS[name][1], atol=1e-4)
    backward = otdgen.ftle(system, {**grid, x: 100}, -100, t0=100)
    assert_allclose(100 * backward.exponents[:, 1], -BUMPS[name][1], atol=1e-3)


def test_no_step_passes_over_a_peak_of_a_periodic_forcing():
    system = otdgen.System({x: sp.exp(k * (sp.cos(w * t) - 1)) * x}, {k: 1e6, w: 1}, time=t)
    rates = np.linspace(0.7, 1.3, 9)
    result = otdgen.ftle(system, {x: 1, w: rates}, 100, t0=1)
    assert_allclose(100 * result.exponents[:, 0], 101 * rates // (2 * np.pi) * np.sqrt(2e-6 * np.pi) / rates, rtol=1e-4)


def test_no_step_passes_over_a_pulse_of_a_steep_power():
    powers = np.array([3, 200, 1000, 10_000, 1e6])
    result = otdgen.ftle(
        otdgen.System({x: x * sp.cos(t / 2) ** (2 * k)}, {k: 1}, time=t), {x: 1, k: powers}, 6 * np.pi, t0=1
    )
    assert_allclose(result.exponents[:, 0], beta(powers + 0.5, 0.5) / np.pi, rtol=1e-5)


@pytest.mark.parametrize("sweep", [sp.exp(t / 10) - 2, sp.sinh(t / 5 - 1.3), 2 * (t / 10 - 0.73) * sp.cosh(t - 7.3)])
def test_no_step_passes_over_a_resonance_in_an_exponential_sweep(sweep):
    """Each sweep passes zero at the rate 0.2."""
    system = otdgen.System({x: x * w**3 / (w**2 + sweep**2) ** 2}, {w: 1}, time=t)
    result = otdgen.ftle(system, {x: 1, w: [1e-4, 1e-6]}, 9)
    assert_allclose(9 * result.exponents[:, 0], np.pi / 2 / 0.2, rtol=1e-4)


def test_no_step_passes_over_a_bump_on_a_lattice():
    n, i = 19, sp.Idx("i", 19)
    a, b = sp.IndexedBase("a"), sp.IndexedBase("b")
    system = otdgen.System({a[i]: 1, b[i]: 100 * sp.exp(-1e4 * a[i] ** 2) * b[i]})
    result = otdgen.ftle(system, np.r_[-np.linspace(3, 90, n), np.zeros(n)], 100)
    assert_allclose(100 * result.exponents[:n], np.sqrt(np.pi), atol=1e-5)


RELAYS = {
    "tanh": sp.tanh(k * x),
    "atan": 2 / sp.pi * sp.atan(k * x),
    "root": x / sp.sqrt(x**2 + k**-2),
    "clipped": sp.Max(-1, sp.Min(1, k * x)),
}
CHOICES = sp.symbols("c:4")
RELAY = otdgen.System(
    {x: v, v: -sum(c * relay for c, relay in zip(CHOICES, RELAYS.values(), strict=True))},
    {**dict.fromkeys(CHOICES, 0), k: 1e8},
)


@pytest.mark.parametrize("choice", CHOICES, ids=RELAYS)
def test_a_steep_relay_tends_to_the_jump(choice):
    """The exponent of x'' = -sign(x), from its saltation matrices."""
    result = otdgen.ftle(RELAY, [1, 0], 20, parameters={choice: 1, k: 1e5 if choice == CHOICES[3] else 1e8})
    assert result.status == 0
    assert_allclose(result.exponents, [0.1170465, -0.1170465], atol=3e-5)


def test_a_relay_too_steep_for_doubles_is_flagged():
    with pytest.warns(RuntimeWarning, match="1 of 1"):
        otdgen.ftle(RELAY, [1, 0], 20, parameters={CHOICES[0]: 1, k: 1e30})


cube = (x**2 + y**2) ** sp.Rational(3, 2)
KEPLER = otdgen.System({x: u, y: v, u: -x / cube, v: -y / cube})


def one_orbit(closest):
    """A start at the far end of an ellipse, and F after one period: only the period changes, with the energy."""
    far = 2 - closest
    start = np.array([far, 0, 0, np.sqrt(closest / far)])
    flow, energy_gradient = np.array([0, start[3], -1 / far**2, 0]), np.array([1 / far**2, 0, 0, start[3]])
    return start, np.eye(4) - 6 * np.pi * np.outer(flow, energy_gradient)


@pytest.mark.filterwarnings("ignore:.*INACCURATE")
@pytest.mark.parametrize("options", [{}, {"method": "dop853"}, {"modes": [1, 0, 0, 0]}, {"rank": 1, "refine": True}])
def test_a_close_approach_is_right_or_flagged(options):
    starts, gradients = map(np.array, zip(*map(one_orbit, np.logspace(-1, -7, 25)), strict=True))
    expected = np.log(np.linalg.norm(gradients[:, :, :1] if "modes" in options else gradients, 2, axis=(1, 2)))
    result = otdgen.ftle(KEPLER, starts, 2 * np.pi, **options)
    errors, good = np.abs(2 * np.pi * result.exponents[:, 0] - expected), result.status == 0
    assert good[:13].all()
    assert not good[-1]
    assert errors[good].max() < 5e-3
    assert (errors[:13] < 2 * np.pi * result.uncertainty[:13]).all()
    assert_array_equal(otdgen.ftle(KEPLER, starts[9], 2 * np.pi, **options).exponents, result.exponents[9])


@pytest.mark.filterwarnings("ignore:.*INACCURATE")
def test_runs_that_agree_by_chance_settle_nothing():
    starts, gradients = map(np.array, zip(*map(one_orbit, np.logspace(-3.5, -5.5, 600)), strict=True))
    result = otdgen.ftle(KEPLER, starts, 2 * np.pi)
    errors = np.abs(2 * np.pi * result.exponents[:, 0] - np.log(np.linalg.norm(gradients, 2, axis=(1, 2))))
    good = result.status == 0
    assert good.sum() > 100 and errors[good].max() < 4e-3
    assert np.mean(errors[good] < 2 * np.pi * result.uncertainty[good]) > 0.97


def test_a_spectrum_is_not_made_chaotic_by_close_approaches():
    start, gradient = one_orbit(1e-3)
    expected = np.log(np.linalg.norm(np.linalg.matrix_power(gradient, 20), 2)) / (40 * np.pi)
    assert_allclose(otdgen.spectrum(KEPLER, start, 40 * np.pi).exponents[0], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("system", "T", "options"),
    [
        ("abc_flow", 8, {}),
        ("abc_flow", -8, {"rank": 2}),
        ("abc_flow", 8, {"gradient": "differences"}),
        ("abc_flow", 8, {"method": "rk4", "dt": 0.05}),
        ("lorenz63", [3, 5, 25], {}),
    ],
)
def test_the_uncertainty_covers_the_error_and_is_not_idle(system, T, options, rng):
    points = rng.uniform(1, 6, (300, 3))
    result = otdgen.ftle(system, points, T, **options)
    truth = otdgen.ftle(system, points, T, rank=options.get("rank"), rtol=1e-14, atol=1e-14)
    errors = np.abs(result.exponents - truth.exponents)[..., 0]
    assert not result.status.any()
    assert np.mean(errors <= result.uncertainty) >= 0.99
    assert (np.median(result.uncertainty, axis=0) <= 1e4 * np.median(errors, axis=0)).all()


def test_the_command_says_when_the_uncertainty_is_large(capsys):
    for T, is_large in (("2", False), ("40", True)):
        assert main(["ftle", "lorenz63", "-T", T, "--at", "x=1"]) == 0
        assert ("neighbouring trajectory" in capsys.readouterr().out) == is_large


def test_a_collision_is_a_singularity():
    with pytest.warns(RuntimeWarning, match="2 STEP_TOO_SMALL"):
        result = otdgen.ftle(KEPLER, [[1, 0, 0, 0], [1e-3, 0, 0, 0]], 5)
    assert np.isnan(result.uncertainty).all()
    assert (result.status == Status.STEP_TOO_SMALL).all()


def test_a_singularity_is_not_called_stiff():
    system = otdgen.System({x: -x / sp.sqrt(sp.Abs(x)) * k - w / x, y: 1}, {k: 0, w: 0})
    with pytest.warns(RuntimeWarning, match="2 STEP_TOO_SMALL"):
        otdgen.ftle(system, {x: 1, y: 0, k: [0, 1], w: 1}, 5)
    with pytest.warns(RuntimeWarning, match="STEP_TOO_SMALL|NOT_FINITE"):
        otdgen.ftle(system, [1, 0], 5, parameters={k: 1})


def test_a_trajectory_that_crosses_a_branch_cut_is_flagged():
    with pytest.warns(UserWarning, match="branch cut"):
        system = otdgen.System({x: 0.1 * sp.atan2(y, x), y: 1})
    with pytest.warns(RuntimeWarning, match="1 of 2"):
        result = otdgen.ftle(system, [[-3, -1], [3, -1]], 2)
    assert list(result.status) == [Status.INACCURATE, Status.OK]


def test_a_point_that_only_its_repeat_finds_stiff_moves_to_the_stiff_stepper():
    grid = {"x": 2, "y": np.linspace(2, 2.8, 12), "z": 4}
    result = otdgen.ftle("oregonator", grid, 30, rtol=1e-6)
    assert not result.status.any()
    assert_allclose(result.exponents, otdgen.ftle("oregonator", grid, 30, method="stiff").exponents, rtol=1e-3)


def squeezed_and_released():
    """In a frame that turns, one direction shrinks by exp(-depth) until t = π/2, and is whole again at π."""
    p, q, other, depth = sp.symbols("p q other depth")
    squeeze = -depth * sp.cos(t) * (p * sp.cos(t) + q * sp.sin(t))
    rates = {p: squeeze * sp.cos(t) - q, q: squeeze * sp.sin(t) + p, other: other}
    return otdgen.System(rates, {depth: 1}, time=t)


@pytest.mark.filterwarnings("ignore:.*INACCURATE")
@pytest.mark.parametrize("method", ["auto", "dop853", "stiff"])
def test_a_direction_that_is_squeezed_and_released_is_right_or_flagged(method):
    depths = np.array([5, 15, 20, 40, 55, 100])
    result = otdgen.ftle(squeezed_and_released(), {"depth": depths}, np.pi, start=[0, 0, 0], method=method)
    right = np.abs(result.exponents - [1, 0, 0]).max(axis=1) < 1e-3
    assert (right | (result.status == Status.INACCURATE)).all()
    assert right[:3].all() and not result.status[:3].any()


def test_windows_do_not_multiply_segments_that_squeeze_and_release():
    times = np.pi * np.arange(9) / 16
    result = otdgen.windows(squeezed_and_released(), [0, 0, 0], times, np.pi, parameters={"depth": 22})
    expected = np.sort([[1, 0, 44 * np.sin(time) / np.pi] for time in times])[:, ::-1]
    assert_allclose(result.exponents, expected, atol=1e-4)


def test_a_window_is_not_doubted_for_the_growth_of_others():
    result = otdgen.windows("lorenz63", [1, 1, 20], 10 + 0.1 * np.arange(400), -1, max_steps=2000)
    assert not result.status.any()
