"""Results as datasets and files."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import DATA, assert_same_result

import otdgen

GRID = {"z1": [0.0, 1.0, np.nan], "A": [1.0, 2.0], "z3": 0.5}
RESULTS = {
    "grid": lambda: otdgen.ftle("abc_flow", GRID, [1, 2], rank=2, refine=True, vectors=True),
    "point": lambda: otdgen.ftle("abc_flow", [1, 2, 3], -1),
    "points": lambda: otdgen.ftle("lorenz96", np.arange(30.0).reshape(2, 3, 5) / 9, 0.1, parameters={"n": 5}),
    "empty": lambda: otdgen.ftle("abc_flow", [], 1),
    "spectrum": lambda: otdgen.spectrum("lorenz63", {"rho": [20, 28]}, 10),
    "otd": lambda: otdgen.otd("abc_flow", {}, [0, 1, 2], 2),
    "comparison": lambda: otdgen.compare("abc_flow", [[1, 2, 3], [2, 1, 0]], 2, refine=True),
}
pytestmark = pytest.mark.filterwarnings("ignore:2 of 6 points")


@pytest.mark.parametrize("kind", RESULTS)
def test_every_result_comes_back_from_every_format(kind):
    result = RESULTS[kind]()
    for name in ("a.nc", "é b.ZARR", "a.npz"):
        RESULTS["point"]().save(name)
        result.save(name)
        assert_same_result(otdgen.open_result(name), result)
        assert repr(otdgen.open_result(name)) == repr(result)
    result.save("a.csv")
    header, *rows = (row for row in csv.reader(Path("a.csv").read_text().splitlines()) if not row[0].startswith("#"))
    assert all(len(row) == len(header) for row in rows) and len(set(header)) == len(header)
    assert sorted(os.listdir()) == ["a.csv", "a.nc", "a.npz", "é b.ZARR"]


def test_a_dataset_has_named_axes_and_says_how_it_was_made():
    result = RESULTS["grid"]()
    result.save("a.nc")
    result.save("a.zarr")
    for dataset in (result.to_xarray(), xarray.load_dataset("a.nc"), xarray.open_zarr("a.zarr")):
        assert dataset.left_vectors.dims == ("z1", "A", "T", "component", "index")
        assert dataset.state.sel(z1=1, A=2, T=2, component="z3") == result.state[1, 1, 1, 2]
        assert dataset.attrs["equations"].startswith("z1' = A*sin(z3) + C*cos(z2)\n")
        assert json.loads(dataset.attrs["parameters"]) == {"B": 2**0.5, "C": 1}
        assert (dataset.attrs["rtol"], dataset.attrs["format_version"]) == (1e-8, 2)
        assert dataset.attrs["otdgen_version"] == otdgen.__version__


def test_csv_holds_every_bit_and_the_settings():
    result = RESULTS["grid"]()
    result.save("a.csv")
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert table.dtype.names[:5] == ("z1", "A", "T", "exponent_1", "exponent_2")
    assert_array_equal(table["exponent_2"], result.exponents[..., 1].ravel())
    assert_array_equal(table["status"], np.repeat(result.status.ravel(), 2))
    assert {"# rtol: 1e-08", "# T: 1.0 2.0", "# parameters C: 1.0"} <= set(Path("a.csv").read_text().splitlines())


def test_awkward_names_stay_text_and_clash_with_nothing():
    names = ["=1+1", "T", "status", "../x", "@a;-b", "file", "1e3"]
    states = [sp.Symbol(name) for name in names]
    system = otdgen.System({state: -sp.Max(0, state) for state in states}, name='+x,"=y\n=z')
    result = otdgen.ftle(system, {name: [1, 2] for name in names}, [1, 2], rank=1)
    assert result.to_xarray().exponents.dims == (*names, "T_", "index")
    for name in ("a.nc", "a.zarr", "a.npz"):
        result.save(name)
        assert_same_result(otdgen.open_result(name), result)
    result.save("a.csv")
    with open("a.csv", newline="") as file:
        rows = list(csv.reader(file))
    assert rows[0][:7] == ["'=1+1", "T", "status", "'../x", "'@a;-b", "file", "'1e3"]
    assert len(set(rows[0])) == len(rows[0])
    assert all(len(row) == 1 and row[0].startswith("# ") and ";" not in row[0] for row in rows[257:])


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.npz", "a.csv"])
def test_a_failed_write_leaves_the_earlier_file_whole(name, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    class FullDisk(dict):
        def __getitem__(self, key):
            if key == "status":
                raise OSError(28, "No space left on device")
            return super().__getitem__(key)

    RESULTS["point"]().save(name)
    before, result = contents(), RESULTS["spectrum"]()
    object.__setattr__(result._record, "arrays", FullDisk(result._record.arrays))
    with pytest.raises(otdgen.OtdgenError, match="No space"):
        result.save(name)
    assert contents() == before


@pytest.mark.parametrize(
    ("path", "cause"),
    [("a.txt", "format"), ("missing/a.nc", "no folder"), ("folder.nc", "is a folder"), ("file.zarr", "is a file"),
     ("other.zarr", "did not write"), ("a" * 300 + ".nc", "too long"), (3, "path")],
)  # fmt: skip
def test_a_bad_path_is_refused(path, cause):
    os.makedirs("folder.nc")
    os.makedirs("other.zarr/precious")
    Path("file.zarr").touch()
    with pytest.raises(otdgen.InputError, match=cause):
        RESULTS["point"]().save(path)


def test_what_cannot_be_opened_says_why():
    dataset = RESULTS["point"]().to_xarray()
    dataset.assign_attrs(format_version=99).to_netcdf("newer.nc")
    dataset.drop_attrs().to_netcdf("foreign.nc")
    Path("cut.npz").write_bytes(b"PK\3\4")
    causes = {
        "newer.nc": "Upgrade",
        "foreign.nc": "not written by",
        "cut.npz": "damaged",
        "a.csv": "CSV",
        "no.nc": "no result",
    }
    for name, cause in causes.items():
        with pytest.raises(otdgen.InputError, match=cause):
            otdgen.open_result(name)


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".npz"])
def test_files_of_format_1_still_open(suffix):
    """Never write these again: they stand for what users have stored."""
    stored, fresh = otdgen.open_result(DATA / f"format_1{suffix}"), RESULTS["grid"]()
    for name in ("exponents", "error", "state", "status", "right_vectors", "left_vectors"):
        assert_allclose(getattr(stored, name), getattr(fresh, name), atol=1e-6)
    assert (list(stored.axes), stored.settings["T"], stored.settings["parameters"]["C"]) == (["z1", "A"], [1, 2], 1)


def test_csv_keeps_the_columns_of_format_1():
    RESULTS["grid"]().save("a.csv")
    stored, fresh = (np.genfromtxt(path, delimiter=",", names=True) for path in (DATA / "format_1.csv", "a.csv"))
    assert fresh.dtype.names == (*stored.dtype.names, "uncertainty")
    assert_allclose(stored.tolist(), fresh[list(stored.dtype.names)].tolist(), atol=1e-6)
