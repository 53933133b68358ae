"""Tables in equations, against SciPy's splines."""

import pickle

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, make_interp_spline

import otdgen
from otdgen import DeclarationError, InputError, Status, System, interpolate

a, b, c, d, x, y, t = sp.symbols("a b c d x y t")
RANDOM = np.random.default_rng(0)


def scipy_value(values, axes, point, orders, degrees=None, periods=None):
    """One axis at a time."""
    for index, (nodes, place, order) in enumerate(zip(axes, point, orders, strict=True)):
        degree, period = degrees[index] if degrees else 3, periods and periods[index]
        if period:
            nodes, values = np.append(nodes, nodes[0] + period), np.concatenate([values, values[:1]])
            place = nodes[0] + (place - nodes[0]) % period
        ends = "periodic" if period else "not-a-knot"
        spline = CubicSpline(nodes, values, bc_type=ends) if degree == 3 else make_interp_spline(nodes, values, 1)
        values = spline(place, order)
    return values


def nodes(count, even):
    return np.linspace(0, 1, count) if even else np.r_[0, np.sort(RANDOM.uniform(0.05, 0.95, count - 2)), 1]


@pytest.mark.parametrize(
    ("counts", "even", "period"), [((7, 6, 5, 9), True, None), ((9, 5, 8, 6), False, None), ((2, 3, 4, 5), False, 1.2)]
)
def test_values_and_derivatives_are_scipys_on_one_to_four_axes(counts, even, period):
    """One module serves all the cases, since the data are no part of it."""
    axes = [nodes(count, even) for count in counts]
    degrees = [(3,), (1, 3), (3, 3, 1), (3, 3, 3, 3)]
    periods = [(period,), (None, period), (None, None, period), (None, None, period, None)]
    samples = [RANDOM.standard_normal(counts[:size]) for size in range(1, 5)]
    tables = [
        interpolate(samples[k], *axes[: k + 1], degree=degrees[k], period=periods[k], name=f"f{k}") for k in range(4)
    ]
    states = (a, b, c, d)
    module = otdgen.build(System({states[k]: tables[k](*states[: k + 1]) for k in range(4)}))
    points = RANDOM.uniform(0, 1, (9, 4))
    points[0], points[1] = 0, 1 - 1e-12
    points[2:, 3] = np.linspace(0, 1, 7)
    rates, jacobians = module.rhs(0, points), module.jacobian(0, points)
    for k in range(4):
        for point, rate, jacobian in zip(points[:, : k + 1], rates, jacobians, strict=True):
            orders = np.vstack([np.zeros(k + 1, int), np.eye(k + 1, dtype=int)])
            truth = [scipy_value(samples[k], axes[: k + 1], point, row, degrees[k], periods[k]) for row in orders]
            assert_allclose([rate[k], *jacobian[k, : k + 1]], truth, rtol=1e-8, atol=1e-9)
            assert tables[k](*point) == pytest.approx(truth[0], rel=1e-8, abs=1e-9)


def rate_system(values, times):
    return System({x: interpolate(values, times, name="rate")(t) * x}, time=t)


def test_no_step_passes_over_a_cell():
    times, values = np.linspace(0, 1000, 2001), np.zeros(2001)
    values[1337] = 2
    for method in ("auto", "dop853"):
        result = otdgen.ftle(rate_system(values, times), [[1], [0]], 1000, method=method)
        assert_allclose(1000 * result.exponents[:, 0], CubicSpline(times, values).integrate(0, 1000), atol=1e-5)
        assert not result.status.any()


def test_a_run_beyond_the_table_is_refused_and_dates_count_in_days():
    dates = np.datetime64("2020-02-27") + np.arange(0, 120, 6) * np.timedelta64(1, "h")
    days = np.arange(20) / 4
    rate = interpolate(xr.DataArray(days**2, {"time": dates}, name="rate"))
    system = System({x: rate(t) * x}, time=t)
    result = otdgen.ftle(system, [1], "-36h", t0="2020-03-01")
    assert result.exponents[0] == pytest.approx(-(3**3 - 1.5**3) / 3 / 1.5, abs=1e-6)
    with pytest.raises(InputError, match="from 2020-02-27 to 2020-03-02 18:00"):
        otdgen.ftle(system, [1], 5)
    with pytest.raises(InputError, match="no data with dates"):
        otdgen.ftle(rate_system(days, days), [1], 1, t0="2020-03-01")


def test_a_store_knows_its_data(tmp_path):
    times, store = np.arange(9.0), tmp_path / "run.zarr"
    first = otdgen.ftle(rate_system(np.sin(times), times), [[1], [2]], 8, store=store)
    copy = pickle.loads(pickle.dumps(rate_system(np.sin(times), times)))
    assert_array_equal(otdgen.ftle(copy, [[1], [2]], 8, store=store).exponents, first.exponents)
    with pytest.raises(InputError, match="other settings: data"):
        otdgen.ftle(rate_system(np.cos(times), times), [[1], [2]], 8, store=store)


def test_a_stream_function_and_a_guarded_linear_table():
    grid = np.linspace(0, np.pi, 21)
    psi = interpolate(np.outer(np.sin(grid), np.sin(grid)), grid, grid, name="psi")(x, y)
    knots, gains = np.linspace(-1, 1, 9), RANDOM.uniform(0.5, 2, 9)
    gain = interpolate(gains, knots, degree=1, name="gain")
    system = System({x: -psi.diff(y), y: psi.diff(x), a: sp.Piecewise((gain(a), a < 1), (gain(1), True))})
    with pytest.warns(RuntimeWarning, match="2 LEFT_DATA"):
        result = otdgen.ftle(system, [[1, 0.7, -0.9], [0, 1, 0], [1, 1, -1.1], [4, 1, 0]], 5, components=[x, y])
    assert list(result.status) == [0, 0, Status.LEFT_DATA, Status.LEFT_DATA]
    assert result.exponents[0].sum() == pytest.approx(0, abs=1e-6)
    # In one dimension F = f(end) / f(start).
    kinked = otdgen.ftle(system, [1, 0.7, -0.9], 5, components=[a])
    assert 5 * kinked.exponents[0] == pytest.approx(np.log(gains[-1] / np.interp(-0.9, knots, gains)), abs=1e-5)
    assert kinked.status == Status.OK


def test_a_lattice_may_look_up_each_site():
    z, n = sp.IndexedBase("z"), sp.Symbol("n")
    i = sp.Idx("i", n)
    knots = np.linspace(0.5, 3, 12)
    growth = interpolate(np.sqrt(knots), knots)
    system = System({z[i]: growth(z[i]) + (z[i + 1] - z[i]) / 10}, {n: 5}, boundary="periodic")
    start, spline = np.linspace(0.6, 1, 5), CubicSpline(knots, np.sqrt(knots))
    truth = solve_ivp(lambda _, z: spline(z) + (np.roll(z, -1) - z) / 10, (0, 1), start, rtol=1e-11, atol=1e-11)
    with pytest.warns(RuntimeWarning, match="1 LEFT_DATA"):
        result = otdgen.ftle(system, [start, [*start[:4], 2.5]], 1)
    assert_allclose(result.state[0], truth.y[:, -1], atol=1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: interpolate([1, np.nan, 2], [0, 1, 2]), "1 of the 3 values are missing"),
        (lambda: interpolate([1, 2, 3], [0, 1]), "shape"),
        (lambda: interpolate([1, 2, 3], [0, 1, 1]), "the value 1 twice"),
        (lambda: interpolate([1, 2, 3], [0, 1, 2], degree=2), "degree must be"),
        (lambda: interpolate([1, 2, 3], [0, 1, 2], period=2), "values differ"),
        (lambda: interpolate([1, 2, 3], [0, 1, 2], period=1), "longer than its period"),
        (lambda: interpolate([1, 2, 3], [0, 1, 2])(x, y), "one argument for each axis"),
        (lambda: otdgen.build(System({x: interpolate([1, 2, 4], [0, 1, 2], degree=1)(x).diff(x)})), "jumps"),
    ],
)
def test_bad_tables_are_refused(make, cause):
    with pytest.raises(DeclarationError, match=cause):
        make()


def test_a_table_on_dates_takes_dates():
    hours = np.arange(24) * np.timedelta64(1, "h")
    dates = np.datetime64("2020-01-01", "ns") + hours
    table = interpolate(np.arange(24.0), dates)
    for date in (dates[3], "2020-01-01T03:00", dates[3].astype("M8[s]").item(), 0.125):
        assert table(date) == pytest.approx(3)
    assert_allclose(table(xr.DataArray(dates)), np.arange(24), atol=1e-9)
    assert np.isnan(table(np.array(["NaT", "2021-01-01"], "M8[D]"))).all()
    assert interpolate(np.arange(24.0), hours)(hours[5]) == pytest.approx(5)
    plane = interpolate(np.outer(np.arange(24.0), [0, 1]), dates, [0, 1])
    assert float(plane(dates[6], x).subs(x, 0.5)) == pytest.approx(3)
    for time in (dates[3], hours[3]):
        with pytest.raises(DeclarationError, match="Give a number"):
            interpolate(np.arange(24.0), np.arange(24))(time)
