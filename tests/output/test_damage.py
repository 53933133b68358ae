"""A store means what it says, whatever else has touched it."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import DATA, assert_same_result

import otdgen
from otdgen.output import store as stores

GRID = {"z1": np.arange(4.0), "z2": np.arange(8.0)}
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def run(A=1, **more):
    return otdgen.ftle("abc_flow", GRID, [1, 2, 3], parameters={"A": A}, threads=1, **more)


def unpacked(name):
    shutil.unpack_archive(DATA / "format_1" / f"{name}.zarr.tar.gz", "old.zarr", filter="data")
    return Path("old.zarr")


def after_the_first_block(monkeypatch, action):
    def write(*arguments):
        monkeypatch.setattr(stores.Store, "write", original)
        original(*arguments)
        action()

    original = stores.Store.write
    monkeypatch.setattr(stores.Store, "write", write)


def test_of_two_runs_that_start_together_one_is_refused(monkeypatch):
    gate, create = Barrier(2, timeout=60), stores.create_store
    monkeypatch.setattr(stores, "create_store", lambda *arguments: (create(*arguments), gate.wait()))
    expected = {A: run(A) for A in (1, 2)}
    with ThreadPoolExecutor(2) as pool:
        runs = {A: pool.submit(run, A, store="run.zarr") for A in (1, 2)}
    (winner,) = (A for A in runs if runs[A].exception() is None)
    assert "other settings" in str(runs[3 - winner].exception())
    assert_same_result(otdgen.open_result("run.zarr"), expected[winner])
    assert os.listdir() == ["run.zarr"]


def test_a_store_in_use_is_neither_shared_nor_replaced(monkeypatch):
    def intrude():
        for action in (lambda: run(store="run.zarr"), lambda: run(2).save("run.zarr")):
            with pytest.raises(otdgen.InputError, match="Another run"):
                action()
        raise KeyboardInterrupt

    after_the_first_block(monkeypatch, intrude)
    with pytest.raises(KeyboardInterrupt):
        run(store="run.zarr")
    assert_same_result(run(store="run.zarr"), run())


@pytest.mark.parametrize("remove", [shutil.rmtree, lambda path: os.rename(path, "moved.zarr")])
def test_a_run_that_outlives_its_store_leaves_the_next_one_alone(remove, monkeypatch):
    after_the_first_block(monkeypatch, lambda: (remove("run.zarr"), run(2, store="run.zarr")))
    with pytest.raises(otdgen.OtdgenError, match="deleted, moved or replaced"):
        run(store="run.zarr")
    assert_same_result(otdgen.open_result("run.zarr"), run(2))


@pytest.mark.parametrize("name", ["exponents", "state", "status"])
def test_a_lost_chunk_is_pending_and_is_computed_again(name):
    earlier = run(store="run.zarr")
    shutil.rmtree(f"run.zarr/{name}/c/1")
    with pytest.raises(otdgen.InputError, match="damaged"):
        getattr(earlier, name)
    with pytest.warns(RuntimeWarning, match="8 of 32"):
        damaged = otdgen.open_result("run.zarr")
    assert (damaged.status[1] == otdgen.Status.PENDING).all() and np.isnan(damaged.exponents[1]).all()
    assert_same_result(run(store="run.zarr"), run())


def test_a_lost_axis_is_refused_and_then_mended():
    run(store="run.zarr")
    os.remove("run.zarr/T/c/0")
    assert_same_result(otdgen.open_result("run.zarr"), run())
    os.remove("run.zarr/z2/c/0")
    Path("run.zarr/z1/c/0").write_bytes(b"cut")
    with pytest.raises(otdgen.InputError):
        otdgen.open_result("run.zarr")
    run(store="run.zarr")
    assert xarray.open_zarr("run.zarr").equals(run().to_xarray())


@pytest.mark.parametrize(
    ("name", "array"),
    [("ftle", "error"), ("history", "points"), ("compare", "r1_state"), ("spectrum", "dimension"), ("otd", "modes")],
)
def test_format_1_shows_a_lost_chunk_by_what_is_left(name, array):
    shutil.rmtree(unpacked(name) / array / "c")
    with pytest.warns(RuntimeWarning, match="were lost"):
        otdgen.open_result("old.zarr")


def test_format_1_tells_a_lost_axis_from_one_that_is_zero():
    path = unpacked("ftle")
    assert not (path / "z3/c").exists() and otdgen.open_result(path).axes["z3"] == [0]
    shutil.rmtree(path / "z2/c")
    with pytest.raises(otdgen.InputError, match="lost the values of its axis"):
        otdgen.open_result(path)
    shutil.rmtree(path / "exponents/c")
    otdgen.ftle("abc_flow", {"z1": [0, 1, 2], "z2": [1, 2], "z3": [0]}, -2, gradient="differences", store=path)
    mended, whole = xarray.open_zarr(path), xarray.load_dataset(DATA / "format_1" / "ftle.nc")
    xarray.testing.assert_allclose(mended.exponents, whole.exponents, atol=1e-5)


def rewrite(dataset, path, **options):
    dataset = dataset.drop_encoding()
    (dataset.to_netcdf if path.endswith(".nc") else dataset.to_zarr)(path, **options)
    return otdgen.open_result(path)


@pytest.mark.filterwarnings("ignore:The data type")
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_file_that_xarray_changed_is_read_by_name(suffix):
    result = run(vectors=True)
    result.save(f"a{suffix}")
    dataset, backward = xarray.load_dataset(f"a{suffix}"), slice(None, None, -1)
    assert_same_result(rewrite(dataset.transpose().isel(index=backward, component=backward), f"b{suffix}"), result)

    part = rewrite(dataset.isel(z2=slice(6, 0, -2), T=[2, 0], index=[0, 1]), f"c{suffix}")
    assert part.settings["T"] == [3, 1] and list(part.axes["z2"]) == [6, 4, 2]
    assert_array_equal(part.left_vectors, result.left_vectors[:, 6:0:-2, [2, 0], :, :2])

    line = rewrite(dataset.sel(z1=3, T=2, index=1), f"d{suffix}")
    assert (line.settings["T"], line.settings["start"][0], list(line.axes)) == (2, 3, ["z2"])
    assert_array_equal(line.exponents, result.exponents[3, :, 1, :1])

    packing = {"dtype": "int16", "scale_factor": 1e-3, "add_offset": 1.0, "_FillValue": -32768}
    packed = rewrite(dataset, f"e{suffix}", encoding={"exponents": packing})
    assert_allclose(packed.exponents, result.exponents, atol=1e-3)
    with pytest.warns(RuntimeWarning, match="8 of 32"):
        rewrite(dataset.where(dataset.z1 > 0), f"f{suffix}")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data.isel(index=[1]), "index no longer runs from 1"),
        (lambda data: data.isel(component=[0]), "component"),
        (lambda data: data.assign_coords(T=data["T"] * 24), "T has values"),
        (lambda data: data.drop_vars("state"), "no variable state"),
        (lambda data: data.mean("z1", keep_attrs=True), "axis z1"),
        (lambda data: data.expand_dims(member=2), "member"),
        (lambda data: data.assign(status=data.status + 0.5), "no Status"),
    ],
)
def test_a_file_that_is_no_longer_a_result_is_refused(change, cause):
    with pytest.raises(otdgen.InputError, match=cause):
        rewrite(change(run().to_xarray()), "a.nc")


@pytest.mark.parametrize("change", [lambda data: data.transpose(), lambda data: data.isel(T=slice(None, None, -1))])
def test_a_run_does_not_go_on_in_a_rewritten_store(change):
    run(store="run.zarr")
    change(xarray.load_dataset("run.zarr")).to_zarr("copy.zarr")
    with pytest.raises(otdgen.InputError, match="rewritten"):
        run(store="copy.zarr")


def test_saving_does_not_destroy_what_the_user_added():
    result, mine = run(), xarray.Dataset({"mine": ("z1", np.ones(4))})
    for name in ("a.zarr", "a.nc", "a.npz") * 2:
        result.save(name)
    xarray.open_zarr("a.zarr").assign(mine).drop_vars(result.to_xarray().variables).to_zarr("a.zarr", mode="a")
    mine.to_netcdf("a.nc", mode="a")
    with np.load("a.npz") as archive:
        np.savez("a.npz", **dict(archive), mine=1)
    for name in ("a.zarr", "a.nc", "a.npz"):
        with pytest.raises(otdgen.InputError, match="holds mine"):
            result.save(name)
        assert_same_result(otdgen.open_result(name), result)
    assert_same_result(run(store="a.zarr"), result)
    assert "mine" in xarray.open_zarr("a.zarr")
