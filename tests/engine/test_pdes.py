"""PDEs on periodic boxes, against closed forms, sympy, SciPy and NumPy."""

import os
import signal
import threading

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import TIGHT, exponents_of, scipy_gradient

import otdgen
from otdgen import Status, inverse_laplacian
from otdgen.runtime import fourier

KS = "kuramoto_sivashinsky_spectral"
x, y, z, t, L, a, n, m = sp.symbols("x y z t L a n m")
# The small grids of some tests are under-resolved on purpose, so that the highest modes matter.
coarse = pytest.mark.filterwarnings("ignore:.*UNDER_RESOLVED")


def rates(u, v, solve):
    """With coupled linear parts, an odd derivative, terms in x and t, and a product inside a product."""
    return [
        a * u.diff(x, 2) + u.diff(y, 2) / 5 + v.diff(x) - u * v.diff(y) + sp.cos(2 * sp.pi * x / L + t) * v,
        v.diff(x, x, y) / 4 + u.diff(x) - v + u * solve(u * v).diff(x) + (sp.S.One / 8 + v**2 / 50) * v.diff(y, 2),
    ]


@pytest.fixture(scope="module")
def mixed():
    u, v = (sp.Function(name)(x, y, t) for name in "uv")
    equations = dict(zip((u, v), rates(u, v, inverse_laplacian), strict=True))
    return otdgen.build(otdgen.System(equations, {a: 0.3, L: 5, n: 6, m: 5}, space={x: (L, n), y: (2 * sp.pi, m)}))


@pytest.mark.parametrize("shape", [(16, 14), (15, 17)])
def test_the_rate_is_sympys(mixed, shape):
    angle = 2 * sp.pi * x / L
    u, v = sp.cos(angle + y), 2 + sp.sin(angle + y)

    def solve(product):
        assert product == u * v
        square = (2 * sp.pi / L) ** 2 + 1
        return -2 * u / square - sp.sin(2 * (angle + y)) / (8 * square)

    grid = np.meshgrid(np.arange(shape[0]) * 7 / shape[0], np.arange(shape[1]) * 2 * np.pi / shape[1], indexing="ij")
    values = sp.lambdify((x, y, t, a, L), [[u, v], rates(u, v, solve)])(*grid, 0.4, 0.3, 7)
    found = mixed.rhs(0.4, np.ravel(values[0]), {"n": shape[0], "m": shape[1], "L": 7})
    assert_allclose(found, np.ravel(values[1]), atol=1e-12)


@pytest.mark.parametrize("shape", [(6, 4), (5, 6), (6, 5)])
def test_the_linearisation_and_its_transpose_are_exact(mixed, shape, rng):
    size, sizes = 2 * shape[0] * shape[1], {"n": shape[0], "m": shape[1]}
    point, nudges = rng.standard_normal(size), 1e-6 * np.eye(size)
    slopes = (mixed.rhs(0.4, point + nudges, sizes) - mixed.rhs(0.4, point - nudges, sizes)).T / 2e-6
    jacobian = mixed.jvp(0.4, point, np.eye(size), sizes)
    assert_allclose(jacobian, slopes, atol=1e-7)
    assert_allclose(mixed.vjp(0.4, point, np.eye(size), sizes), jacobian.T, atol=1e-13)
    assert_allclose(mixed.jacobian(0.4, point, sizes), jacobian, atol=1e-13)


@coarse
@pytest.mark.parametrize("T", [0.7, -0.2])
def test_full_and_refined_runs_agree_with_scipy(mixed, T, rng):
    point, sizes = 0.5 * rng.standard_normal(48), {"m": 4}
    expected = exponents_of(scipy_gradient(mixed, point, T, 0.4, sizes), T)
    assert_allclose(otdgen.ftle(mixed, point, T, t0=0.4, parameters=sizes).exponents, expected, atol=1e-7)
    refined = otdgen.ftle(mixed, point, T, t0=0.4, parameters=sizes, rank=2, refine=True)
    assert_allclose(refined.exponents, expected[:2], atol=1e-7)
    assert refined.error.max() < 1e-4


def test_products_have_no_aliases():
    """Of cos² 7x on 16 points, only the mean is left, whose derivative is 0."""
    wave = np.cos(7 * 2 * np.pi * np.arange(16) / 16)
    assert_allclose(otdgen.build(KS).rhs(0, wave, {"n": 16, "L": 2 * np.pi}), (7**2 - 7**4) * wave, atol=1e-10)


def test_the_stepper_has_the_order_five():
    def end(step):
        return otdgen.ftle(KS, {}, 2, modes=np.ones(64), rtol=0.5, atol=1e6, max_step=step).state

    exact = end(1 / 256)
    assert 24 < np.linalg.norm(end(1 / 16) - exact) / np.linalg.norm(end(1 / 32) - exact) < 48


def test_very_negative_exponents_at_rest_for_each_length_of_the_box():
    result = otdgen.ftle(KS, {"u": 0, "L": [8, 22]}, 0.5, parameters={"n": 16})
    waves = 2 * np.pi * np.abs(np.fft.fftfreq(16, 1 / 16)) / np.array([[8], [22]])
    assert_allclose(result.exponents, -np.sort(waves**4 - waves**2), rtol=1e-9, atol=1e-9)
    assert list(result.fields().dims) == ["L", "x / length"]


@coarse
def test_the_otd_modes_obey_their_equations():
    module, sizes = otdgen.build(KS), {"n": 32, "L": 22}
    result = otdgen.otd(module, {}, [0, 0.5], rank=3, parameters=sizes)
    start = np.r_[result.state[0], result.modes[0].ravel()]
    end = solve_ivp(module.otd_rhs, (0, 0.5), start, "DOP853", args=(3, sizes), rtol=1e-9, atol=1e-9).y[:, -1]
    assert_allclose(np.r_[result.state[1], result.modes[1].ravel()], end, atol=1e-6)
    by_otd, by_tangents = (otdgen.ftle(module, {}, 2, rank=3, gradient=kind) for kind in ("otd", "variational"))
    assert_allclose(by_otd.exponents, by_tangents.exponents, atol=1e-8)


def test_the_starting_modes_on_a_fine_grid_are_the_leading_eigenvectors():
    sizes = {"n": 640, "L": 60}
    result = otdgen.otd(KS, {}, [0], t0=0, rank=4, parameters=sizes)
    jacobian = otdgen.build(KS).jacobian(0, result.state[0], sizes)
    assert result.status == 0
    assert_allclose(result.growth_rates[0], np.linalg.eigvalsh(jacobian + jacobian.T)[:-5:-1] / 2, atol=1e-8)


def test_a_complex_field_has_the_spectrum_of_its_uniform_oscillation():
    """About A = exp(-i c t), a wave obeys a constant 2 × 2 matrix in the frame that turns with A."""
    b, c, T = 2, -2, 1.5
    grid = {"A.re": 1, "A.im": 0}
    result = otdgen.ftle("ginzburg_landau", grid, T, rank=5, refine=True, vectors=True, parameters={"n": 48})
    expected = []
    for square in (2 * np.pi * np.arange(-23, 24) / 32) ** 2:
        expected += list(
            exponents_of(expm(T * np.array([[-2 - square, b * square], [-2 * c - b * square, -square]])), T)
        )
    assert_allclose(result.exponents, sorted(expected)[:-6:-1], atol=1e-6)
    assert_allclose(result.fields()["A"], np.exp(-1j * c * T), atol=1e-7)
    assert result.fields("right_vectors")["A"].dims == ("index", "x")


def test_a_wave_equation_in_three_dimensions_feels_a_short_pulse():
    u, wave = sp.Function("u")(x, y, z, t), sp.cos(x + 2 * y - 2 * z)
    pulse = wave * sp.exp(-(((t - 7) / 0.01) ** 2))
    equation = sp.Eq(u.diff(t, 2), u.diff(x, 2) + u.diff(y, 2) + u.diff(z, 2) + pulse)
    system = otdgen.System([equation], space={x: (2 * sp.pi, 8), y: (2 * sp.pi, 9), z: (2 * sp.pi, 10)})
    fields = otdgen.ftle(system, {"u": 0, "u'": 0}, 10, modes=np.ones(1440), **TIGHT).fields()
    amplitude = 0.01 * np.sqrt(np.pi) * np.exp(-(0.015**2)) * np.sin(3 * 3) / 3
    assert_allclose(fields["u"], amplitude * np.cos(fields.x + 2 * fields.y - 2 * fields.z), atol=1e-11)


@pytest.mark.parametrize("options", [{"rank": 1}, {"rank": 1, "refine": True}])
@pytest.mark.parametrize("grid", [{"n": 16}, {"u": 0, "n": 16, "L": 80}], ids=["state", "perturbation"])
def test_an_under_resolved_run_says_so(grid, options):
    with pytest.warns(RuntimeWarning, match="raise the number of points"):
        result = otdgen.ftle(KS, grid, 10, **options)
    assert result.status == Status.UNDER_RESOLVED
    assert np.isfinite(result.exponents).all()


def test_noise_that_fades_is_resolved_and_results_do_not_depend_on_threads(rng):
    points = 0.1 * rng.standard_normal((3, 64))
    together = otdgen.spectrum(KS, points, 3, transient=2, rank=2, threads=2)
    assert_array_equal(together.status, 0)
    assert_array_equal(together.exponents[2], otdgen.spectrum(KS, points[2], 3, transient=2, rank=2).exponents)


def test_both_libraries_give_the_same_transforms(mixed, rng, monkeypatch):
    pytest.importorskip("ducc0")
    point, sizes = rng.standard_normal(2 * 8 * 7), {"n": 8, "m": 7}
    expected = mixed.rhs(0, point, sizes)
    monkeypatch.setenv("OTDGEN_FFT", "numpy")
    mixed.rhs(0, point[:32], {"n": 4, "m": 4})  # so that the plans are made anew
    assert fourier.library() is None
    assert_allclose(mixed.rhs(0, point, sizes), expected, atol=1e-12)


def test_ctrl_c_stops_a_run():
    otdgen.ftle(KS, {}, 0.1, rank=1)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        otdgen.spectrum(KS, {}, 1e6, rank=2)


def test_fields_come_back_from_a_file_with_coordinates_and_pictures():
    otdgen.otd(KS, {}, [0, 0.5, 1], rank=2, parameters={"L": 20}).save("run.nc")
    result = otdgen.open_result("run.nc")
    modes = result.fields("modes")["u"]
    assert_array_equal(modes.sel(time=0.5, index=2), result.modes[1, :, 1])
    assert_allclose(modes.x, np.arange(64) * 20 / 64)
    assert_array_equal(result.plot_field("modes", "modes.png", index=1).axes[0].collections[0].get_array(), modes[:, 1])
    assert_array_equal(result.plot_field(at={"time": 0.45}).axes[0].lines[0].get_ydata(), result.state[1])
    with pytest.raises(otdgen.InputError, match="no field 'v'"):
        result.plot_field(field="v")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dop853"}, "exponential"),
        ({"parameters": {"n": 3}}, "4 or more"),
        ({"parameters": {"L": 0}}, "Make it positive"),
    ],
)
def test_bad_runs_are_refused(options, message):
    with pytest.raises(otdgen.InputError, match=message):
        otdgen.ftle(KS, {}, 1, rank=1, **options)


U = sp.Function("u")(x, t)


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        ({y: -y}, {}, "not a field"),
        ({U: U.subs(x, 0)}, {}, "not a field"),
        ({U: sp.Integral(U, (x, 0, 1))}, {}, "not local"),
        ({U: a * U.diff(x, 2)}, {}, "uses a, which is not declared"),
        ({U: sp.sign(U.diff(x))}, {}, "jump"),
        ([sp.Eq(U.diff(t) - U.diff(x, x, t), U)], {}, "Solve it"),
        ({U: U}, {"boundary": "zero"}, "boundary= does not work"),
        ({U: U}, {"space": {x: 16}}, "Give a pair"),
        ({U: U}, {"space": {x: (16, 2 * sp.pi)}}, "length, points"),
        ({U: U}, {"space": {x: (L, 16)}}, "needs a default"),
        ({U: inverse_laplacian(U)}, {"space": None}, "space="),
    ],
)
def test_bad_declarations_are_refused(equations, options, message):
    with pytest.raises(otdgen.DeclarationError, match=message):
        otdgen.System(equations, **{"space": {x: (1, 16)}} | options)


def test_a_step_that_leaves_out_empty_wavenumbers_agrees_with_one_that_does_not():
    """A refinement records its steps, so it uses them all."""
    options = {"parameters": {"n": 256}, "vectors": True}
    refined = otdgen.ftle(KS, {}, 3, rank=2, refine=True, **options)
    narrow = otdgen.ftle(KS, {}, 3, modes=refined.right_vectors, **options)
    assert np.abs(np.fft.rfft(narrow.state)[64:]).max() < 1e-12
    assert_allclose(narrow.exponents, refined.exponents, atol=1e-8)
    assert_allclose(narrow.state, refined.state, atol=1e-7)


def test_a_late_force_on_a_short_wave_is_not_left_out():
    force = sp.Heaviside(t - 1) * sp.cos(40 * x)
    system = otdgen.System({U: U.diff(x, 2) / 1600 + force}, space={x: (2 * sp.pi, 256)}, start={U: sp.sin(x)})
    u = otdgen.ftle(system, {}, 3, rank=1).fields()["u"]
    assert_allclose(u, np.exp(-3 / 1600) * np.sin(u.x) + (1 - np.exp(-2)) * np.cos(40 * u.x), atol=1e-8)
