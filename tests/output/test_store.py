"""Runs that write as they go, and go on after a kill."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import DATA, assert_same_result, finish, start_python, wait_until
from test_files import GRID

import otdgen


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def stamps(folder):
    return {
        path: path.stat().st_mtime_ns
        for path in Path(folder).rglob("*")
        if path.is_file() and path.suffix != ".partial"
    }


@pytest.mark.parametrize(
    "points",
    [{}, [], {"z1": np.arange(200)}, {"z1": np.arange(3), "z2": np.arange(101)}, np.arange(630.0).reshape(7, 10, 3, 3)],
    ids=["one", "none", "line", "wide", "array"],
)
def test_a_store_holds_what_memory_would(points):
    expected = otdgen.ftle("abc_flow", points, [1, 2], rank=2, vectors=True)
    stored = otdgen.ftle("abc_flow", points, [1, 2], rank=2, vectors=True, store="run.zarr")
    for result in (pickle.loads(pickle.dumps(stored)), stored, otdgen.open_result("run.zarr")):
        assert_same_result(result, expected)


def test_a_killed_run_computes_only_what_is_missing_and_ends_bit_identical():
    command = ["-m", "otdgen", "ftle", "abc_flow", "-T", "80", "--grid", "z1=0:6:200", "--grid", "z2=0:6:200", "-o"]
    finish(start_python(*command, "whole.zarr"))
    process = start_python(*command, "run.zarr", "--threads", "1")
    wait_until(lambda: len(list(Path("run.zarr/status/c").glob("*/0"))) >= 2, process)
    process.kill()
    process.communicate()
    finished = {path: stamp for path, stamp in stamps("run.zarr").items() if "status" in path.parts}
    with pytest.warns(RuntimeWarning, match="not computed yet"):
        assert {0, otdgen.Status.PENDING} == set(otdgen.open_result("run.zarr").status.flat)
    finish(start_python(*command, "run.zarr"))
    assert finished.items() <= stamps("run.zarr").items()
    assert files("whole.zarr").items() <= files("run.zarr").items()


def test_a_block_of_failures_is_finished_and_a_damaged_one_is_not():
    def run():
        with pytest.warns(RuntimeWarning, match="100 of 200"):
            return otdgen.ftle("abc_flow", {"z1": [np.nan, 1], "z2": np.arange(100)}, 1, store="run.zarr")

    run()
    whole, before = files("run.zarr"), stamps("run.zarr")
    run()
    assert stamps("run.zarr") == before
    next(path for path in before if "exponents" in path.parts and "c" in path.parts).write_bytes(b"")
    run()
    assert files("run.zarr") == whole


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"T": 2}, r"T \(1.0 there, 2.0 here\)"),
        ({"rank": 1}, "rank"),
        ({"rtol": 1e-9}, "rtol"),
        ({"vectors": True}, "vectors"),
        ({"parameters": {"A": 1}}, "parameters"),
        ({"points": {"z1": [1, 3]}}, "the points"),
        ({"points": {"z2": [1, 2]}}, "points"),
        ({"points": {"z1": [1, 2], "z3": 1}}, "start"),
    ],
)
def test_a_store_with_other_settings_is_refused_untouched(changes, cause):
    settings = {"system": "abc_flow", "points": {"z1": [1, 2]}, "T": 1, "store": "run.zarr"}
    otdgen.ftle(**settings)
    before = stamps("run.zarr")
    with pytest.raises(otdgen.InputError, match=cause):
        otdgen.ftle(**settings | changes)
    assert stamps("run.zarr") == before


def test_a_store_that_was_deleted_does_not_read_as_nan():
    result = otdgen.spectrum("lorenz63", {"rho": [1, 2]}, 1, store="run.zarr")
    shutil.rmtree("run.zarr")
    with pytest.raises(otdgen.InputError, match="moved or replaced"):
        print(result.exponents)


@pytest.mark.filterwarnings("ignore:2 of 6 points")
def test_a_store_of_format_1_can_be_finished():
    shutil.copytree(DATA / "format_1.zarr", "run.zarr")
    shutil.rmtree("run.zarr/status/c")
    result = otdgen.ftle("abc_flow", GRID, [1, 2], rank=2, refine=True, vectors=True, store="run.zarr")
    assert_allclose(result.exponents, otdgen.open_result(DATA / "format_1.npz").exponents, atol=1e-6)
    assert otdgen.Status.PENDING not in result.status
