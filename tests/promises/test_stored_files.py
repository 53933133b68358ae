"""What users have stored opens whole, and their unfinished stores resume."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stored_runs import COMMANDS, FINISHED, FROZEN_STARTS, TANGLED_FILE, TANGLED_GRID, UNFINISHED
from support import DATA

import otdgen
from otdgen.cli import main
from otdgen.output.resuming import inherited_options

KINDS = {
    "ftle": otdgen.FtleResult,
    "history": otdgen.FtleResult,
    "compare": otdgen.Comparison,
    "spectrum": otdgen.SpectrumResult,
    "otd": otdgen.OtdResult,
}
FORMATS = sorted(path.name for path in DATA.glob("format_?"))


def unpacked(version, name):
    shutil.unpack_archive(DATA / version / f"{name}.zarr.tar.gz", f"{name}.zarr", filter="data")
    return Path(f"{name}.zarr")


@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_result_opens_whole(name, version):
    with np.load(DATA / version / f"{name}.npz") as archive:
        arrays = dict(archive)
    settings = json.loads(json.loads(arrays.pop("_attributes").item())["settings"])
    for path in (DATA / version / f"{name}.nc", DATA / version / f"{name}.npz", unpacked(version, name)):
        result = otdgen.open_result(path)
        assert type(result) is KINDS[name] and settings.items() <= result.settings.items()
        dataset = result.to_xarray()
        for key, values in arrays.items():
            assert_array_equal(dataset[key], values, strict=True)
    # No member may need a setting or an array that the file lacks.
    for run in (result, *getattr(result, "runs", {}).values()):
        for member in dir(run):
            getattr(run, member)
    assert settings["system"] in str(result) and result.plot().axes[0].has_data()
    result.save("again.csv")
    result.save("again.nc")
    assert otdgen.open_result("again.nc").to_xarray().equals(dataset)


@pytest.mark.parametrize("name", ["ftle", "history", "compare", "otd"])
def test_the_same_call_gives_what_the_first_release_gave(name):
    stored, fresh = otdgen.open_result(DATA / "format_1" / f"{name}.nc").to_xarray(), FINISHED[name]().to_xarray()
    for key, values in stored.data_vars.items():
        assert fresh[key].dims == values.dims
        assert_allclose(fresh[key], values, atol=1e-5)


@pytest.mark.parametrize("name", [*UNFINISHED, *COMMANDS])
def test_an_unfinished_store_of_format_1_resumes(name):
    def run(path):
        if name in COMMANDS:
            assert main([*COMMANDS[name], "-o", str(path)]) == 0
            return otdgen.open_result(path)
        return UNFINISHED[name](store=path)

    path = unpacked("format_1", f"unfinished_{name}")
    with pytest.warns(RuntimeWarning, match="16 of 32 points"):
        before = otdgen.open_result(path)
    done = before.status == otdgen.Status.OK
    after, fresh = run(path), run("fresh.zarr")
    assert not after.status.any() and after.settings == before.settings
    assert_array_equal(after.exponents[done], before.exponents[done])
    assert_allclose(after.exponents[~done], fresh.exponents[~done], atol=1e-5)
    assert_array_equal(otdgen.open_result(path).state, after.state)


@pytest.mark.parametrize("name", FROZEN_STARTS)
def test_a_store_of_format_1_goes_on_from_the_start_that_it_froze(name):
    path = unpacked("format_1", f"unfinished_{name}")
    with pytest.warns(UserWarning, match="keeps that start"):
        after = FROZEN_STARTS[name](store=path)
    assert not after.status.any()
    assert_allclose(after.exponents, FROZEN_STARTS[name](start=after.settings["start"]).exponents, atol=1e-5)
    FROZEN_STARTS[name](start=after.settings["start"], store="new.zarr")
    with pytest.raises(otdgen.InputError, match="other settings"):
        FROZEN_STARTS[name](store="new.zarr")


@pytest.mark.parametrize("name", ["lorenz96", "double_gyre"])
def test_a_system_that_the_first_release_pickled_works(name):
    system = pickle.loads((DATA / "format_1" / f"{name}.pickle").read_bytes())
    assert system.name == name
    assert_array_equal(otdgen.ftle(system, {}, 1).exponents, otdgen.ftle(name, {}, 1).exponents)


def test_a_store_decides_what_a_call_leaves_open_and_nothing_else():
    stored = {"version": "0.1.0", "parameters": {}, "method": "dop853", "separation": 1e-8, "max_step": 0.1}
    call = stored | {"version": "9", "method": "auto", "separation": None, "components": None, "events": []}
    assert inherited_options(stored, call, "a.zarr") == {"method": "dop853", "separation": 1e-8}
    for key, value in {"method": "rk4", "separation": 1e-6, "max_step": None, "components": ["x"]}.items():
        with pytest.raises(otdgen.InputError, match=key):
            inherited_options(stored, call | {key: value}, "a.zarr")


def test_equations_that_are_printed_otherwise_must_still_be_the_same():
    Path("tangled.py").write_text(TANGLED_FILE.read_text().replace("-force - x", "-force - 2 * x"))
    with pytest.raises(otdgen.InputError, match="other settings: equations"):
        otdgen.ftle("tangled.py", TANGLED_GRID, 1, store=unpacked("format_1", "unfinished_tangled_command"))
