"""Points, grids, failures, bad arguments and interrupts."""

import dataclasses
import multiprocessing
import pickle
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_result, start_python

import otdgen
from otdgen import InputError, Status

x, v, t, a, b, c, d, k = sp.symbols("x v t a b c d k")
SCALAR = otdgen.System(
    {x: a * x**2 + b * sp.sqrt(b * x) + c * x + d / (1 + d * x) + k * (sp.cos(t) - x)},
    dict.fromkeys([a, b, c, d, k], 0),
    time=t,
)


@pytest.mark.parametrize("options", [{}, {"rank": 1}, {"rank": 1, "refine": True}, {"gradient": "differences"}])
def test_a_point_fails_alone(options):
    with pytest.warns(RuntimeWarning, match="3 of 5 points") as caught:
        result = otdgen.ftle(SCALAR, [[-1], [1], [np.nan], [0.25], [np.inf]], 2, parameters={a: 1}, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert list(result.status) == [Status.OK, Status.BLOW_UP, Status.BAD_START, Status.OK, Status.BAD_START]
    assert_allclose(result.exponents[:, 0], [-np.log(3), np.nan, np.nan, np.log(2), np.nan], atol=1e-6)
    assert_array_equal(np.isnan(result.state[:, 0]), result.status != 0)


@pytest.mark.parametrize(
    ("parameters", "point", "T", "options", "status"),
    [
        ({c: 1}, 1, 1000, {}, Status.BLOW_UP),
        ({b: 1}, -1, 1, {}, Status.NOT_FINITE),
        ({b: 1, k: 1}, 1, 10, {}, Status.NOT_FINITE),
        ({d: 1}, 0, 1, {}, Status.OK),
        ({d: 1}, 0, -1, {}, Status.STEP_TOO_SMALL),
        ({k: 1}, 1, 100, {"max_steps": 10}, Status.MAX_STEPS),
        ({k: 1e9}, 1, 10, {"method": "dop853"}, Status.STIFF),
        ({k: 1e4}, 1, 10, {"method": "dop853", "max_steps": 1000}, Status.STIFF),
        ({k: 1000}, 1, 1, {"method": "rk4", "dt": 0.01}, Status.STEP_TOO_LARGE),
        ({k: 1}, 1, 1, {"method": "rk4", "dt": 1e-12}, Status.MAX_STEPS),
    ],
)
def test_the_status_names_the_cause(parameters, point, T, options, status, recwarn):
    result = otdgen.ftle(SCALAR, [point], T, parameters=parameters, **options)
    assert Status(int(result.status)) == status
    assert np.isnan(result.exponents).all() == (status != Status.OK)
    assert [status.name in str(warning.message) for warning in recwarn] == [True] * (status != Status.OK)


def test_a_fast_oscillation_is_not_called_stiff():
    with pytest.warns(RuntimeWarning, match="MAX_STEPS"):
        otdgen.ftle(otdgen.System({x: 1e9 * v, v: -1e9 * x}), [1, 0], 10)


def test_an_escape_that_slows_the_steps_is_a_blow_up():
    with pytest.warns(RuntimeWarning, match="BLOW_UP"):
        otdgen.ftle("lorenz63", {}, -20, max_steps=10**6)


def test_a_horizon_too_brief_for_doubles_is_flagged():
    with pytest.warns(RuntimeWarning, match="INACCURATE"):
        otdgen.ftle("lorenz63", {}, 1e-14)


def test_a_history_keeps_the_horizons_before_a_failure():
    with pytest.warns(RuntimeWarning, match="1 of 1"):
        result = otdgen.ftle(SCALAR, [1], [0.5, 2], parameters={a: 1})
    assert_allclose(result.exponents[:, 0], [4 * np.log(2), np.nan], atol=1e-6)


def test_arrays_of_every_kind():
    points = np.arange(12.0).reshape(4, 3)
    frozen, unaligned = points.copy(), np.frombuffer(b"\0" + points.tobytes(), offset=1).reshape(4, 3)
    frozen.flags.writeable = False
    kinds = [points.tolist(), points.astype(int), points.astype("f4"), points.astype(">f8"), np.asfortranarray(points)]
    expected = otdgen.ftle("abc_flow", points, 1).exponents
    for given in [*kinds, np.repeat(points, 2, axis=1)[:, ::2], frozen, unaligned]:
        assert_array_equal(otdgen.ftle("abc_flow", given, np.int64(1)).exponents, expected)
    assert otdgen.ftle("abc_flow", points.reshape(2, 1, 2, 3), 1, rank=2).exponents.shape == (2, 1, 2, 2)
    assert otdgen.ftle("abc_flow", np.empty((0, 3)), [1, 2], rank=1).exponents.shape == (0, 2, 1)
    assert otdgen.ftle("abc_flow", [], 1).exponents.shape == otdgen.ftle("abc_flow", {"z1": []}, 1).exponents.shape
    with pytest.warns(RuntimeWarning, match="1 of 4"):
        otdgen.ftle("abc_flow", np.ma.masked_equal(points, 4), 1)


def test_a_result_keeps_its_own_points_and_is_frozen():
    points = np.ones((2, 3))
    result = otdgen.ftle("abc_flow", points, 1)
    points[:] = 0
    assert (result.points == 1).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.exponents = None


def test_a_mapping_is_a_grid_over_states_and_parameters():
    result = otdgen.ftle("abc_flow", {"z2": [1, 2, 3], "A": [1, 2], "C": 0.5, sp.Symbol("z1"): np.arange(4)}, 4, rank=2)
    assert list(result.axes) == ["z2", "A", "z1"]
    alone = otdgen.ftle("abc_flow", [3, 2, 0], 4, rank=2, parameters={"A": 1, "C": 0.5})
    assert_array_equal(result.exponents[1, 0, 3], alone.exponents)
    moved = otdgen.ftle("abc_flow", {"A": [1]}, 4, rank=2, start=[3, 2, 0], parameters={"C": 0.5})
    assert_array_equal(moved.exponents[0], alone.exponents)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"system": "abc_flwo"}, "Did you mean 'abc_flow'"),
        ({"system": "missing.py"}, "no system file"),
        ({"system": 3}, "must be a System"),
        ({"system": np}, "not compiled by otdgen"),
        ({"system": SCALAR, "points": {}}, "No value is given for x"),
        ({"points": [1, 2]}, "3 states"),
        ({"points": None}, "real numbers"),
        ({"points": [1j, 0, 0]}, "real numbers"),
        ({"points": {"Z1": 1}}, "Did you mean 'z1'"),
        ({"points": {"z1": np.ones((2, 2))}}, "1-D"),
        ({"points": {"A": [1, np.nan]}}, "not finite"),
        ({"points": {"A": [1, 2]}, "parameters": {"A": 1}}, "both"),
        ({"points": dict.fromkeys(["z1", "z2", "z3"], np.zeros(10**5))}, "store="),
        ({"start": [1, 2, 3]}, "Remove start"),
        *[({"T": T}, "T ") for T in (0, np.nan, np.inf, "8", None, [], [[1]], [0, 1], [-1, 1], True)],
        *[({"rank": rank}, "rank") for rank in (0, -1, 4, 1.5, "2", True)],
        ({"t0": np.inf}, "t0"),
        ({"system": "double_gyre", "points": {}, "t0": 1e17}, "cannot resolve"),
        ({"refine": True}, "Give rank"),
        ({"refine": "no", "rank": 1}, "True or False"),
        ({"modes": np.ones((2, 1))}, "shape"),
        ({"modes": np.ones((3, 2))}, "not independent"),
        ({"modes": np.eye(3), "rank": 2}, "shape"),
        ({"method": "rk45"}, "Did you mean 'rk4'"),
        ({"method": "rk4"}, "needs dt"),
        ({"method": "rk4", "dt": -1}, "positive"),
        ({"dt": 0.1}, "method='rk4'"),
        ({"gradient": "otd"}, "needs a rank"),
        ({"gradient": "differences", "rank": 1}, "full FTLE"),
        *[({name: -1}, name) for name in ("rtol", "atol", "max_step", "max_steps", "threads", "separation")],
        ({"rtol": 1e-20}, "at least"),
        ({"parameters": {"a": 1}}, "Did you mean 'A'"),
        ({"client": "tcp://127.0.0.1:1"}, "Client"),
        ({"store": "run.nc"}, ".zarr"),
        ({"system": "lorenz96", "points": {}, "parameters": {"n": 10**6}}, "rank="),
        ({"system": "lorenz96", "points": {}, "parameters": {"n": 10**12}, "rank": 1}, "limit"),
        ({"system": "lorenz96", "points": np.ones(7)}, "Set n in parameters"),
        ({"system": "lorenz96", "points": {"n": [4, 5]}}, "a grid cannot vary"),
        ({"system": "lorenz96", "points": {"z": np.ones(40)}}, "whole field"),
        ({"system": "lorenz96", "points": {"z[40]": 1}}, "outside the lattice"),
    ],
)
def test_a_bad_argument_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        otdgen.ftle(**{"system": "abc_flow", "points": [1, 2, 3], "T": 1} | changes)


@pytest.mark.parametrize(
    "call",
    [
        "ftle('lorenz63', {}, 1e9, max_steps=10**15)",
        "ftle('lorenz63', {'x': range(16)}, 1e9, max_steps=10**15, threads=2)",
        "ftle('lorenz96', {}, 1e5, parameters={'n': 300})",
        "ftle('lorenz96', {}, 1e3, rank=2, refine=True, parameters={'n': 5000})",
        "ftle('lorenz96', {}, 1e4, modes=range(10**5), threads=2, parameters={'n': 10**5})",
    ],
)
def test_ctrl_c_stops_a_run_that_would_take_minutes(call):
    script = f"""
import otdgen, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
otdgen.ftle('lorenz63', {{}}, 1), otdgen.build('lorenz96')
try:
    print(flush=True)
    otdgen.{call}
except KeyboardInterrupt:
    print("stopped")
"""
    process = start_python("-c", script)
    try:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20)[0] == "stopped\n"
    finally:
        process.kill()


def test_systems_and_results_cross_a_spawned_pool():
    expected = otdgen.ftle(SCALAR, [1], 1, parameters={c: -1})
    assert_same_result(pickle.loads(pickle.dumps(expected)), expected)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for system in (SCALAR, otdgen.build(SCALAR)):
            assert_same_result(pool.submit(otdgen.ftle, system, [1], 1, parameters={c: -1}).result(), expected)


def test_progress_is_silent_off_a_terminal_unless_asked_for(capfd):
    otdgen.ftle("abc_flow", {}, 1)
    assert capfd.readouterr() == ("", "")
    otdgen.ftle("abc_flow", {}, 1, progress=True)
    out, err = capfd.readouterr()
    assert out == "" and "left" in err
