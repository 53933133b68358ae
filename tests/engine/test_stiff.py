"""The stiff steppers, and the move to them."""

import itertools
from unittest import mock

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import otdgen
from otdgen import Status, System
from otdgen.methods.spectrum import SpectrumTask

STATES, MATRIX = sp.symbols("z:4"), sp.Matrix(4, 4, sp.symbols("a:16"))
LINEAR = System(dict(zip(STATES, MATRIX * sp.Matrix(STATES), strict=True)), dict.fromkeys(MATRIX, 0))
n, t, force = sp.Symbol("n", integer=True), sp.Symbol("t"), sp.Symbol("force")
i, u = sp.Idx("i", n), sp.IndexedBase("u")
DIFFUSION = (n + 1) ** 2 * (u[i + 1] - 2 * u[i] + u[i - 1])
FRONT = System(
    {u[i]: DIFFUSION + 12 * u[i] - u[i] ** 3 + force * (sp.sin(20 * t) + n * u[i] * (u[i + 1] - u[i - 1]))},
    {n: 200, force: 0},
    time=t,
    boundary="zero",
)
EXPLICIT = {"method": "dop853", "rtol": 1e-11, "atol": 1e-11}


def turning(rate, frequency):
    return [[rate, frequency], [-frequency, rate]]


def skewed(*blocks):
    basis = np.eye(4) + 0.4 * np.random.default_rng(0).normal(size=(4, 4))
    return basis @ block_diag(*blocks) @ np.linalg.inv(basis)


def linear_ftle(matrix, T, point=(1, 1, 1, 1), **options):
    return otdgen.ftle(LINEAR, point, T, parameters=dict(zip(MATRIX, matrix.ravel(), strict=True)), **options)


def minor(matrix, rows, columns):
    terms = (
        (-1) ** place * matrix[rows[0], column] * minor(matrix, rows[1:], columns[:place] + columns[place + 1 :])
        for place, column in enumerate(columns)
    )
    return sum(terms) if rows else 1


def compound(matrix, size):
    rows, columns = (list(itertools.combinations(range(count), size)) for count in (matrix.rows, matrix.cols))
    return mpmath.matrix([[minor(matrix, row, column) for column in columns] for row in rows])


def exact_exponents(matrix, T, start):
    """The product of the m leading singular values is the norm of the m-th compound, whatever their spread."""
    with mpmath.workdps(50):
        rates, vectors = mpmath.eig(mpmath.matrix(matrix.tolist()))
        logs = [0]
        for size in range(1, start.shape[1] + 1):
            growth = [sum(chosen) * T for chosen in itertools.combinations(rates, size)]
            top = max(mpmath.re(each) for each in growth)
            middle = mpmath.diag([mpmath.exp(each - top) for each in growth])
            product = compound(vectors, size) * middle * compound(vectors**-1 * mpmath.matrix(start.tolist()), size)
            logs.append(top + np.log(np.linalg.norm(np.array(product.tolist(), complex), 2)))
        return np.diff(logs).astype(float) / abs(T)


@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([-1e9, -1e4, -2, -1]),
        skewed(0.5, -1e3, -1e6, -1e8),
        skewed(-1, -2, -1e6, -1e6),
        skewed(turning(-0.1, 2), -1e5, -1e7),
        skewed(-1, -2, turning(-1e6, 1e6)),
        skewed(-1, turning(-1e6, 3e6), -1e8),
    ],
)
@pytest.mark.parametrize(("T", "rank"), [(10, 4), (-10, 4), (10, 3)])
def test_every_exponent_of_a_linear_system(matrix, T, rank):
    start = np.linalg.qr(np.random.default_rng(1).normal(size=(4, rank)))[0] if rank < 4 else np.eye(4)
    result = linear_ftle(matrix, T, np.full(4, T > 0, float), **({"modes": start} if rank < 4 else {}))
    assert result.status == Status.OK
    assert_allclose(result.exponents, exact_exponents(matrix, T, start), rtol=1e-6)


def test_an_exponent_that_rounding_hides_is_flagged():
    with pytest.warns(RuntimeWarning, match="INACCURATE"):
        result = linear_ftle(skewed(-1, -2, -3, -1e14), 1, np.zeros(4))
    assert_allclose(result.exponents[-1], -1e14, rtol=1e-9)


def test_a_mode_that_grows_from_a_tiny_seed_is_not_damped():
    matrix, start = np.diag([-1e6, -1, -1e7, -1e7]), np.array([[1], [1e-20], [0], [0]])
    result = linear_ftle(matrix, 10, np.zeros(4), modes=start, method="stiff")
    assert_allclose(result.exponents, -1 + np.log(1e-20) / 10, rtol=1e-6)


def test_the_oregonator_through_its_spike():
    """The values are those of the continuous QR form under SciPy's Radau."""
    result = otdgen.ftle("oregonator", [1, 2, 3], 360, max_steps=5000)
    assert_allclose(result.exponents, [1.81957901e-2, -7.35440235e-1, -3.12984753e4], rtol=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"rank": 2}, {"rank": 1, "refine": True}, {"rank": 2, "gradient": "otd"}], ids=str
)
def test_radau_agrees_with_the_explicit_method(options):
    ours, truth = (
        otdgen.ftle("oregonator", [1, 2, 3], [0.01, 1, 15], vectors=True, **options, **method)
        for method in ({"method": "stiff"}, EXPLICIT)
    )
    for name in ("exponents", "state", "right_vectors", "left_vectors"):
        assert_allclose(getattr(ours, name), getattr(truth, name), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("system", "size"), [("oregonator", 3), (FRONT, 10), (FRONT, 70)])
def test_the_otd_modes_do_not_turn_within_their_span(system, size):
    options = {"rank": 2} | ({"parameters": {n: size, force: 1}} if size > 3 else {})
    ours, truth = (
        otdgen.otd(system, np.linspace(1, 3, size), [0, 0.02, 0.1], **options, **method).modes
        for method in ({"method": "stiff"}, EXPLICIT)
    )
    assert_allclose(ours, truth, atol=1e-6)


@pytest.mark.parametrize("size", [12, 70])
def test_a_refined_nonlinear_lattice(size):
    options = {"rank": 2, "refine": True, "parameters": {n: size, force: 1}}
    ours, truth = (
        otdgen.ftle(FRONT, np.linspace(1, 3, size), 0.05, **options, **method)
        for method in ({"method": "stiff"}, EXPLICIT)
    )
    assert ours.status == Status.OK
    assert_allclose(ours.exponents, truth.exponents, atol=1e-5)


def test_a_rough_start_does_not_make_a_refinement_follow_every_fast_decay(rng):
    options = {"rank": 1, "refine": True, "parameters": {n: 100}, "max_steps": 3000}
    result = otdgen.ftle(FRONT, 1e-6 * rng.normal(size=100), 1, **options)
    assert_allclose(result.exponents, 12 - 4 * 101**2 * np.sin(np.pi / 202) ** 2, atol=1e-5)


def test_a_fine_lattice_moves_over():
    result = otdgen.ftle(FRONT, np.zeros(400), 0.2, rank=1, refine=True, parameters={n: 400}, max_steps=5000)
    assert_allclose(result.exponents, 12 - 4 * 401**2 * np.sin(np.pi / 802) ** 2, atol=1e-5)


def test_a_point_moves_over_whatever_its_neighbours_do():
    rates, common = -np.geomspace(1, 1e9, 19), dict(zip(MATRIX[:-1], skewed(-1, -2, -3, -4).ravel(), strict=False))
    grid = dict.fromkeys(STATES, 1) | {MATRIX[-1]: rates}
    together = otdgen.ftle(LINEAR, grid, 5, parameters=common).exponents
    alone = [otdgen.ftle(LINEAR, [1] * 4, 5, parameters=common | {MATRIX[-1]: rate}).exponents for rate in rates]
    assert_array_equal(together, alone)
    forced = otdgen.ftle(LINEAR, grid, 5, parameters=common, method="stiff").exponents
    assert_array_equal(together[-8:], forced[-8:])
    assert_allclose(together, forced, rtol=1e-6, atol=1e-7)


def test_radau_serves_a_mass_matrix_a_table_a_metric_and_a_reset_together():
    x, v, w = STATES[:3]
    times = np.linspace(0, 8, 33)
    wind = otdgen.interpolate(np.cos(times + np.sin(times / 3)), times)
    ball = System(
        {x: v, v: w / 9 - sp.Abs(v) * v / 8 - 2, w: 3000 * (wind(t) * sp.cos(x) - w)},
        time=t,
        mass=sp.Matrix([[1, 0, 0], [0, 2 + sp.cos(x), 0.1], [0, 0.1, 1]]),
        metric=sp.diag(1 + x**2, 1, 2),
        events=[otdgen.Event(x, -1, reset={v: -0.9 * v})],
    )
    result, truth = (otdgen.ftle(ball, [1, 0, 0], 6, **options) for options in ({"method": "stiff"}, EXPLICIT))
    assert_allclose(result.exponents, truth.exponents, rtol=1e-6)


def test_a_quiet_spell_does_not_move_a_lively_run_over():
    with mock.patch.object(SpectrumTask, "compute", autospec=True, side_effect=SpectrumTask.compute) as compute:
        otdgen.spectrum("kuramoto_sivashinsky", {}, 2000, transient=200, rank=1)
    assert [call.args[1].method for call in compute.call_args_list] == ["auto"]
