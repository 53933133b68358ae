"""Jumps in the state, resets and stops, against closed forms and differences of SciPy's event location."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import otdgen
from otdgen import Event, InputError, Status, System

x, v, y, t, k, g, r, relay, friction, wall, top, force, push = sp.symbols(
    "x v y t k g r relay friction wall top force push"
)
SWITCHED = System(
    {x: v, v: -k * x - relay * sp.sign(x) - friction * v / sp.Abs(v) + force * sp.cos(t)},
    {k: 0, relay: 1, friction: 0, force: 0},
    time=t,
)
FLOOR = wall + push * sp.sin(t)
BOUNCING = System(
    {x: v, v: -g - k * x},
    {g: 1, k: 0, r: 0.8, wall: 0, top: 100, push: 0},
    time=t,
    events=[Event(x - FLOOR, -1, reset={v: -r * v + (1 + r) * FLOOR.diff(t)}), Event(x - top, stop=True)],
)
# A thin slab that slows, a staircase, and a contact whose force has no value outside it.
LANDSCAPE = System(
    {
        x: 1 - sp.Heaviside(1e-6 - (x - 3) ** 2) / 2,
        y: 1 + sp.floor(y),
        v: sp.Piecewise((2 + (1 - v) ** 1.5, v < 1), (1, True)),
    }
)


def exponents_of(flow, point, T, separation=1e-6):
    steps = separation * np.eye(len(point))
    F = np.column_stack([(flow(point + step) - flow(point - step)) / (2 * separation) for step in steps])
    return np.log(np.linalg.svd(F, compute_uv=False)) / abs(T)


def on_a_table(point, T=6.0):
    """A ball over a table at 0.2 sin t."""

    def gap(time, z):
        return z[0] - 0.2 * np.sin(time)

    gap.terminal, gap.direction = True, -1
    time, state = 0, np.array(point, float)
    while True:
        run = solve_ivp(lambda _, z: [z[1], -1], (time, T), state, "DOP853", events=gap, max_step=0.1)
        time, state = run.t[-1], run.y[:, -1]
        if run.status == 0:
            return state
        state[1] = -0.8 * state[1] + 1.8 * 0.2 * np.cos(time)


def relayed(point, T):
    """x'' = -sign(x), piece by piece."""
    place, speed = point[0], np.sign(T) * point[1]
    left, side = abs(T), np.sign(place or speed)
    while (flight := side * speed + np.sqrt(speed**2 + 2 * side * place)) < left:
        place, speed, side, left = 0, speed - side * flight, -side, left - flight
    return np.array([place + speed * left - side * left**2 / 2, np.sign(T) * (speed - side * left)])


@pytest.mark.parametrize("T", [20, -20])
@pytest.mark.parametrize(
    "options", [{}, {"method": "stiff"}, {"method": "rk4", "dt": 0.3}, {"gradient": "differences"}]
)
def test_a_relay(T, options):
    point = np.array([1, 0.3])
    result = otdgen.ftle(SWITCHED, point, T, **options)
    assert_allclose(result.state, relayed(point, T), atol=1e-9)
    assert_allclose(result.exponents, exponents_of(lambda z: relayed(z, T), point, T), atol=1e-6)


def test_a_start_on_the_surface_takes_the_side_that_it_leaves_for():
    result = otdgen.ftle(SWITCHED, [[0, 1], [0, -1], [1e-9, 1]], 5)
    assert_allclose(result.state[1], relayed([0, -1], 5), atol=1e-9)
    assert_allclose(result.exponents[:2], [result.exponents[2]] * 2, atol=1e-7)


def test_dry_friction_from_rest_until_it_sticks():
    parameters = {k: 1, relay: 0, friction: 1}
    with pytest.warns(RuntimeWarning, match="1 SLIDING"):
        result = otdgen.ftle(SWITCHED, [4.5, 0], [np.pi + 1, 20], parameters=parameters)
    assert_allclose(result.state[0], [-1 - 1.5 * np.cos(1), 1.5 * np.sin(1)], atol=1e-7)
    assert result.status == Status.SLIDING and np.isnan(result.exponents[1]).all()
    assert result.elapsed == pytest.approx(2 * np.pi, abs=1e-6)


def test_a_moving_wall_in_every_kind_of_run():
    point, parameters = np.array([1.0, 0]), {push: 0.2}
    full = otdgen.ftle(BOUNCING, point, [3, 6], parameters=parameters, vectors=True)
    assert_allclose(full.state[1], on_a_table(point), atol=1e-8)
    assert_allclose(full.exponents[1], exponents_of(on_a_table, point, 6), atol=1e-7)
    leading = full.right_vectors[1, :, 0]
    for options in ({"modes": leading}, {"modes": leading, "gradient": "otd"}, {"rank": 1, "refine": True}):
        reduced = otdgen.ftle(BOUNCING, point, 6, parameters=parameters, **options)
        assert reduced.exponents == pytest.approx(full.exponents[1, 0], abs=1e-7)
    modes = otdgen.otd(BOUNCING, point, [0, 6], 1, modes=leading, parameters=parameters).modes
    assert abs(modes[1, :, 0] @ full.left_vectors[1, :, 0]) == pytest.approx(1, abs=1e-9)
    windows = otdgen.windows(BOUNCING, point, np.arange(0, 4, 0.25), 6, parameters=parameters)
    assert_allclose(windows.exponents[0], full.exponents[1], atol=1e-7)


def test_points_do_not_depend_on_their_neighbours():
    grid = {x: np.linspace(0.5, 3, 7), v: [-1, 0, 2]}
    parameters = {push: 0.2, top: 3.5, r: 0.95}
    together = otdgen.ftle(BOUNCING, grid, 9, parameters=parameters)
    assert set(together.status.ravel()) == {Status.OK, Status.STOPPED}
    for row, column in np.ndindex(7, 3):
        alone = otdgen.ftle(BOUNCING, [grid[x][row], grid[v][column]], 9, parameters=parameters)
        assert_array_equal(alone.exponents, together.exponents[row, column])


def test_the_spectrum_of_an_elastic_and_of_a_plastic_impact():
    harmonic = {g: 0, k: 1, r: 0.99}
    result = otdgen.spectrum(BOUNCING, [1, 0], 100 * np.pi, parameters=harmonic)
    assert_allclose(result.exponents, np.log(0.99) / np.pi, atol=1e-7)
    # It comes to rest at a wall from which the spring pulls it away, so only the time of that is remembered.
    plastic = otdgen.ftle(BOUNCING, [2, 0], 4, parameters=harmonic | {r: 0, wall: -1})
    assert np.isfinite(plastic.exponents[0]) and plastic.exponents[1] == -np.inf


@pytest.mark.filterwarnings("error")
def test_a_stop_holds_for_later_horizons(tmp_path):
    def thrown(time):
        return np.log(np.linalg.svd([[1, time], [0, 1]], compute_uv=False)) / time

    stop, options = 2 - np.sqrt(2), {"parameters": {top: 2}}
    result = otdgen.ftle(BOUNCING, [1, 2], [0.5, 1, 2], store=tmp_path / "run.zarr", **options)
    assert result.status == Status.STOPPED and result.elapsed == pytest.approx(stop, abs=1e-10)
    assert_allclose(result.exponents, [thrown(0.5), thrown(stop), thrown(stop)], atol=1e-9)
    assert otdgen.open_result(tmp_path / "run.zarr").settings["events"][1] == "where -top + x crosses 0: stop"
    assert_allclose(otdgen.spectrum(BOUNCING, [1, 2], 2, **options).exponents, thrown(stop), atol=1e-9)
    assert_allclose(
        otdgen.ftle(BOUNCING, [1, 2], 2, gradient="differences", **options).exponents, thrown(stop), atol=1e-6
    )
    windows = otdgen.windows(BOUNCING, [1, 2], [0, 0.4, 0.8], 0.3, **options)
    assert list(windows.status) == [Status.OK, Status.STOPPED, Status.STOPPED]
    assert_allclose(windows.elapsed, [0.3, stop - 0.4, 0], atol=1e-9)


def test_a_start_on_a_wall_bounces_only_if_it_heads_into_it():
    result = otdgen.ftle(BOUNCING, [[0, -1], [0, 0.8]], 1)
    assert_allclose(result.state, [[0.3, -0.2]] * 2, atol=1e-9)


@pytest.mark.parametrize(
    ("point", "parameters", "status", "elapsed"),
    [
        ([1, 0], {}, Status.SLIDING, 9 * np.sqrt(2)),
        ([1, 0], {r: 0}, Status.SLIDING, np.sqrt(2)),
        ([0, 0], {}, Status.SLIDING, 0),
        ([1, 0], {g: 0, k: 1, wall: -1}, Status.GRAZING, np.pi),
        ([1, 0], {g: 0, k: 1, wall: -1 + 1e-9}, Status.GRAZING, np.pi),
        ([1, 0], {g: 0, k: 1, wall: -1 - 1e-9}, Status.GRAZING, np.pi),
    ],
)
def test_endless_bouncing_and_grazing_are_named_quickly(point, parameters, status, elapsed):
    with pytest.warns(RuntimeWarning, match=status.name):
        result = otdgen.ftle(BOUNCING, point, 20, parameters=parameters, max_steps=1000)
    assert result.status == status and np.isnan(result.exponents).all()
    assert result.elapsed == pytest.approx(elapsed, abs=0.02 if status == Status.SLIDING else 0.7)


@pytest.mark.parametrize("depth", [1e-6, -1e-6])
def test_an_impact_near_grazing_is_right(depth):
    def flow(z):
        size, phase = np.hypot(*z), -np.arctan2(z[1], z[0])
        if size < 1 - depth:
            return size * np.array([np.cos(4 + phase), -np.sin(4 + phase)])
        angle = np.arccos((depth - 1) / size)
        speed, later = 0.8 * size * np.sin(angle), 4 + phase - angle
        return np.array([[np.cos(later), np.sin(later)], [-np.sin(later), np.cos(later)]]) @ [depth - 1, speed]

    result = otdgen.ftle(BOUNCING, [1, 0], 4, parameters={g: 0, k: 1, wall: depth - 1})
    assert result.exponents[0] == pytest.approx(exponents_of(flow, np.array([1.0, 0]), 4, 1e-9)[0], abs=2e-5)


def test_thin_regions_staircases_and_one_sided_formulas():
    result = otdgen.ftle(LANDSCAPE, [2.2, 0.5, 0], 1.2, components=[y])
    # y takes 1/2 to reach 1, and 1/2 more to reach 2.
    assert_allclose(result.state[:2], [3.4 - 2e-3, 2.6], atol=1e-9)
    assert result.exponents == pytest.approx(np.log(3) / 1.2, abs=1e-8)
    # In one dimension, a perturbation is in proportion to f.
    assert otdgen.ftle(LANDSCAPE, [0, 0.5, 0], 1, components=[v]).exponents == pytest.approx(np.log(1 / 3), abs=1e-6)
    backward = otdgen.ftle(LANDSCAPE, result.state, -1.2, components=[v])
    assert_allclose(backward.state, [2.2, 0.5, 0], atol=1e-6)


def test_kicks_in_time_act_once_at_the_horizons():
    rotor = System({x: v, v: 0}, time=t, events=[Event(sp.sin(sp.pi * t), reset={v: v + 1.2 * sp.sin(x)})])
    place, speed, F = 0.3, 0.4, np.eye(2)
    for _ in range(8):
        place += speed
        speed += 1.2 * np.sin(place)
        F = np.array([[1, 0], [1.2 * np.cos(place), 1]]) @ [[1, 1], [0, 1]] @ F
    expected = np.log(np.linalg.svd(F, compute_uv=False)) / 8
    assert_allclose(otdgen.ftle(rotor, [0.3, 0.4], np.arange(1, 9)).exponents[-1], expected, atol=1e-9)
    assert_allclose(otdgen.windows(rotor, [0.3, 0.4], np.arange(20), 8).exponents[0], expected, atol=1e-9)


def test_the_adjoint_of_many_spiking_units():
    """Enough states for refinement to sweep, which repeats the crossings forward and backward."""
    cells = sp.symbols("u:12")
    rates = {
        u: 1.5 - u + 0.3 * cells[index - 1] + 0.2 * sp.Heaviside(cells[index - 2] - 0.5)
        for index, u in enumerate(cells)
    }
    spikes = [Event(u - 1, 1, reset={u: 0.2 * cells[index - 3]}) for index, u in enumerate(cells)]
    module = otdgen.build(System(rates, events=spikes))
    points = np.random.default_rng(0).uniform(0, 0.9, (3, 12))
    full = otdgen.ftle(module, points, 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("otdgen.methods.refine.sweeps_that_pay", lambda *_: np.inf)
        refined = otdgen.ftle(module, points, 3, rank=2, refine=True)
    assert (refined.error > 0).all()
    assert_allclose(refined.exponents, full.exponents[:, :2], atol=1e-6)
    expected = exponents_of(lambda z: otdgen.ftle(module, z, 3, rtol=1e-13, atol=1e-13).state, points[0], 3)
    assert_allclose(full.exponents[0], expected, atol=1e-5)


def test_a_curved_surface_does_not_hold_back_a_flow_that_allows_any_step():
    """Between its jumps the relay is a polynomial, and the circle is then one of the fourth degree."""
    system = System({x: v, v: -sp.sign(x)}, events=[Event(x**2 + v**2 - 400, stop=True)])
    result = otdgen.ftle(system, [1, 0], 1e4, max_steps=50_000)
    assert_allclose(result.state, relayed([1, 0], 1e4), atol=1e-5)


def test_the_compiled_functions_keep_sympys_values():
    assert_array_equal(otdgen.build(SWITCHED).rhs(0.0, [[-2, 1], [0, 1], [2, 1]])[:, 1], [1, 0, -1])


def test_what_a_reset_or_a_stop_rules_out_is_refused():
    with pytest.raises(InputError, match="cannot be undone"):
        otdgen.ftle(BOUNCING, [1, 0], -1)
    with pytest.raises(InputError, match="neighbours that stop"):
        otdgen.ftle(BOUNCING, {x: [1, 2], v: [0, 1]}, 1, gradient="grid")


@pytest.mark.parametrize("side", [1, -1])
def test_a_start_on_a_wall_does_not_pass_through_it(side):
    """Rounding leaves these starts on either side of the circle."""
    u = sp.Symbol("u")
    outward = 2 * (x * u + y * v)
    bounce = Event(side * (x**2 + y**2 - 1), side, reset={u: u - outward * x, v: v - outward * y})
    angles = np.linspace(0, 6, 40)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    for speed in (1, -1):
        result = otdgen.ftle(System({x: u, y: v, u: 0, v: 0}, events=[bounce]), np.hstack([rim, speed * rim]), 0.5)
        assert_allclose(result.state, np.hstack([0.5 * rim, -rim]), atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*INACCURATE")
def test_a_corner_whose_order_matters_is_right_or_flagged():
    H = sp.Heaviside
    system = System({x: 1 + 4 * H(y) * H(-x), y: 1 + H(x) * H(-y)})
    leads = np.array([1e-6, 1e-9, 1e-11, 1e-13, 0, -1e-11, -1e-6])
    result = otdgen.ftle(system, {x: -1 - leads, y: -1}, 2)
    gradients = np.where(leads[:, None, None] > 0, [[0.2, 0.8], [0, 1]], [[1, 0], [0.5, 0.5]])
    good = result.status == Status.OK
    assert good[[0, 1, -1]].all() and result.status[4] == Status.INACCURATE
    assert_allclose(2 * result.exponents[good], np.log(np.linalg.svd(gradients[good])[1]), atol=1e-6)
