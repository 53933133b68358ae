"""Files as VTK, which ParaView is built on, and xarray read them."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import otdgen

PLANE = {"z1": np.linspace(0, 3, 4), "z2": np.linspace(1, 2, 3)}
VOLUME = PLANE | {"z3": np.array([0, 0.1, 0.5, 0.6, 2])}


def read_with_vtk(path, time=None):
    """As ParaView does: the first dimensions on offer. Returns the times, the bounds and the arrays over (x, y, z)."""
    reader = pytest.importorskip("vtkmodules.vtkIONetCDF").vtkNetCDFCFReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy

    complaints = []
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda _, kind: complaints.append(kind))
    reader.SetFileName(path)
    reader.UpdateMetaData()
    reader.SetDimensions(reader.GetAllDimensions().GetValue(0))
    reader.Update() if time is None else reader.UpdateTimeStep(time)
    assert not complaints
    grid = reader.GetOutput()
    data = grid.GetPointData()
    arrays = {
        data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)).reshape(grid.GetDimensions(), order="F")
        for k in range(data.GetNumberOfArrays())
    }
    return reader.GetOutputInformation(0).Get(reader.GetExecutive().TIME_STEPS()), grid.GetBounds(), arrays


@pytest.mark.parametrize("grid", [PLANE, VOLUME], ids=["plane", "volume"])
@pytest.mark.parametrize("T", [2, [1, 2, 3], [-1, -2, -3], [3, 2, 1]], ids=str)
def test_vtk_reads_the_leading_exponent_over_the_grid(grid, T):
    result = otdgen.ftle("abc_flow", grid, T, vectors=True)
    result.save("a.nc")
    is_history = np.ndim(T) == 1
    times, bounds, arrays = read_with_vtk("a.nc", 2 if is_history else None)
    assert times == ((1, 2, 3) if is_history else None)
    assert_allclose(bounds, [0, 3, 1, 2, 0, 2 if "z3" in grid else 0])
    expected = result.exponents[..., 1, 0] if is_history else result.exponents[..., 0]
    assert_array_equal(arrays["FTLE"].squeeze(), expected)
    assert otdgen.open_result("a.nc").to_xarray().equals(result.to_xarray())


def test_vtk_reads_comparisons_and_diagrams():
    comparison, diagram = otdgen.compare("abc_flow", PLANE, 2), otdgen.spectrum("abc_flow", PLANE, 2)
    comparison.save("a.nc")
    diagram.save("b.nc")
    arrays = read_with_vtk("a.nc")[2]
    for label, run in comparison.runs.items():
        assert_array_equal(arrays[f"FTLE_{label}"][..., 0], run.exponents[..., 0])
    assert_array_equal(read_with_vtk("b.nc")[2]["Lyapunov"][..., 0], diagram.exponents[..., 0])


def test_a_netcdf_file_describes_itself_as_cf_asks():
    otdgen.ftle("double_gyre", {"y": [0.1, 0.2], "x": [0.1, 0.2, 0.3]}, [1, 2]).save("a.nc")
    with netCDF4.Dataset("a.nc") as file:
        assert file.Conventions.startswith("CF-") and all(variable.long_name for variable in file.variables.values())
        assert file["FTLE"].dimensions == ("T", "y", "x") and file["T"].axis == "T"
        assert not any("_FillValue" in file[name].ncattrs() for name in ("T", "x", "y"))
        status = file["status"]
        assert status.flag_values.dtype == status.dtype
        assert [otdgen.Status[name] for name in status.flag_meanings.split()] == list(status.flag_values)


def test_xarray_opens_a_finished_store_in_silence():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = otdgen.ftle("abc_flow", VOLUME, [1, 2], store="run.zarr")
        result.save("saved.zarr")
        for path in ("run.zarr", "saved.zarr"):
            assert xarray.open_zarr(path).equals(result.to_xarray())


def test_starting_times_are_the_time_of_vtk_and_may_be_sliced():
    result = otdgen.ftle("double_gyre", {"x": [0.5, 1, 1.5], "y": [0.3, 0.6]}, 3, t0=[4, 2, 0])
    result.save("a.nc")
    times, _, arrays = read_with_vtk("a.nc", 4)
    assert times == (0, 2, 4)
    assert_array_equal(arrays["FTLE"][..., 0], result.exponents[0, ..., 0])
    xarray.load_dataset("a.nc").sel(t0=2).to_netcdf("b.nc")
    part = otdgen.open_result("b.nc")
    assert part.settings["t0"] == 2 and list(part.axes) == ["x", "y"]
    assert_array_equal(part.exponents, result.exponents[1])


@pytest.mark.parametrize("t0", [[1, 2], [2, 1], 1], ids=str)
def test_vtk_reads_a_result_with_dates(t0):
    axes = {"time": np.datetime64("2002-01-01") + np.arange(5), "lat": np.arange(9.0), "lon": np.arange(9.0)}
    data = xarray.Dataset(coords=axes)
    data["u"] = data["v"] = 0.01 * data.time.dt.day * np.sin(data.lon + data.lat)
    result = otdgen.ftle(otdgen.velocity(data, units="m/s"), {"lon": [3, 4, 5], "lat": [3, 4]}, [1, 2], t0=t0)
    result.save("a.nc")
    assert read_with_vtk("a.nc", 2)[0] == (1, 2)
