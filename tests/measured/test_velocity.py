"""Runs on velocity files: their layouts, land and edges, the analyses and the command."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from velocity_files import POINTS, check, rotation, with_units

import otdgen
from otdgen import Status
from otdgen.cli import main


def in_centimetres(data):
    return data.assign({name: (100 * data[name]).assign_attrs(units="cm/sec") for name in "uv"})


@pytest.mark.parametrize(
    "make",
    [
        rotation,
        lambda: rotation(np.arange(-180, 181, 5.0)),
        lambda: rotation(np.arange(-400, -300, 5.0)),
        lambda: rotation(np.r_[0:50:5.0, 320:360:5.0]),
        lambda: rotation(np.arange(0, 360, 3.6, dtype="f4"), np.arange(60, -60, -3.3, dtype="f4")),
        lambda: rotation(lat=np.degrees(np.arcsin(np.linspace(-0.9, 0.9, 31))), days=[0, 0.5, 2, 3.2, 7]),
        lambda: rotation().transpose("lon", "time", "lat").isel(time=slice(None, None, -1)),
        lambda: xr.decode_cf(rotation()),
        lambda: in_centimetres(rotation()).expand_dims(depth=[0.5]),
    ],
    ids=["global", "repeated", "far west", "across the seam", "float32", "uneven", "transposed", "decoded", "cm/s"],
)
def test_any_layout_gives_the_same_flow(make):
    check(otdgen.velocity(make()))


def test_packed_files_in_any_order_with_units_misspelled(tmp_path):
    data = rotation()
    for day in range(8):
        for name, scale in (("u", -3e-4), ("v", 2e-4)):
            frame = with_units(data[[name]].isel(time=[day]).copy(), name, Unit="meter second-1")
            frame["time"] = (
                "time",
                [24.0 * day + 240 * (day % 2)],
                {"Unit": f"hours since 2004-2-{26 - 10 * (day % 2)}"},
            )
            packing = {"dtype": "i2", "scale_factor": scale, "add_offset": 1, "_FillValue": -32767}
            frame.to_netcdf(tmp_path / f"{day * 3 % 8}{name}.nc", encoding={name: packing})
    result = check(otdgen.velocity("*.nc"), 5.0, -1.5, as_given={"t0": "2004-03-02", "T": "-36h"})
    assert "T = -1.5 days, t0 = 2004-03-02" in repr(result)


def coast():
    data = rotation(np.arange(-40, 41, 2.0), np.arange(-30, 31, 2.0))
    return data.where((data.lon < 19) | (data.lat < 0))


def test_land_and_the_edge_of_the_data():
    points = [[-20, 0], [30, 20], [12, 20], [35, -15], [50, 0], [np.nan, 0]]
    with pytest.warns(RuntimeWarning, match="2 LEFT_DATA.*2 ON_LAND"):
        result = otdgen.ftle(otdgen.velocity(coast()), points, [0.5, 4])
    assert_array_equal(result.status, [0, *[Status.ON_LAND] * 2, *[Status.LEFT_DATA] * 2, Status.BAD_START])
    assert_array_equal(np.isfinite(result.exponents[..., 0]), [[1, 1], [0, 0], [1, 0], [1, 0], [0, 0], [0, 0]])
    assert result.elapsed[1] == 0 < result.elapsed[2] < 4
    with pytest.warns(RuntimeWarning, match="1 LEFT_DATA"):
        otdgen.ftle(otdgen.velocity(rotation()), [0, 90], 1)


def test_differences_are_one_sided_beside_a_point_that_left():
    grid = {"lon": np.linspace(30, 38, 41), "lat": np.linspace(-26, -25, 6)}
    with pytest.warns(RuntimeWarning, match="LEFT_DATA"):
        result = otdgen.ftle(otdgen.velocity(coast()), grid, 1, gradient="grid")
    assert_array_equal(np.isfinite(result.exponents[..., 0]), result.status == Status.OK)
    assert (result.status == Status.OK).sum() > 100 and np.nanmax(abs(result.exponents)) < 1e-3


def test_the_other_analyses_and_dask_agree():
    distributed = pytest.importorskip("distributed")
    flow = otdgen.velocity(coast())
    full = otdgen.ftle(flow, POINTS, 2, t0=["2004-02-27", "2004-02-28"])
    assert_allclose(
        otdgen.ftle(flow, POINTS, 2, t0=1, rank=1, refine=True).exponents, full.exponents[0, :, :1], atol=1e-6
    )
    windows = otdgen.windows(flow, POINTS[0], ["2004-02-27", "2004-02-28"], "2d")
    assert_allclose(windows.exponents[0], full.exponents[0, 0], atol=1e-6)
    with distributed.Client(
        processes=False, protocol="inproc://", n_workers=1, dashboard_address="127.0.0.1:0"
    ) as client:
        assert_array_equal(otdgen.ftle(flow, POINTS, 2, t0=[1, 2], client=client).exponents, full.exponents)


def test_a_steady_flow_in_three_dimensions_with_depth_downward():
    """Linear, with x and y in km and the depth in m. Its matrix is in SI units, with z upward."""
    matrix = np.array([[1, 2, 3], [0, -2, 1], [0.1, 0.05, 1]]) * 1e-3
    axes = {"x": np.linspace(-1, 1, 5), "y": np.linspace(-1, 1, 3), "depth": np.array([0, 100, 300, 900.0])}
    x, y, depth = np.meshgrid(*axes.values(), indexing="ij")
    rates = np.tensordot(matrix, [1e3 * x, 1e3 * y, 400 - depth], 1)
    data = xr.Dataset(
        {name: (list(axes), rate, {"units": "m/s"}) for name, rate in zip(("uo", "vo", "wo"), rates, strict=True)},
        {name: (name, values, {"units": "m" if name == "depth" else "km"}) for name, values in axes.items()},
    )
    flow = otdgen.velocity(data)
    assert flow.states == ("x", "y", "depth") and flow.time is None
    result = otdgen.ftle(flow, [0.1, 0.1, 350], "2min")
    assert_allclose(120 * result.exponents, np.log(np.linalg.svd(expm(120 * matrix))[1]), atol=1e-6)
    assert otdgen.velocity(data, select={"depth": 100}).states == ("x", "y")


def test_from_a_file_to_a_map_in_one_command(capsys):
    coast().sel(lon=slice(0, 30), lat=slice(-10, 10)).expand_dims(level=[1, 2]).to_netcdf("currents.nc")
    command = "ftle currents.nc -T 12h --t0 2004-02-27T06:00 --select level=2 --gradient grid --rtol 1e-4 -o map.nc"
    assert main([*command.split(), "--plot", "map.png", "--ridges"]) == 0
    result = otdgen.open_result("map.nc")
    assert result.axes["lon"].size > 2 * 16 and result.settings["data"][0]["select"] == {"level": 2}
    ax, bar = result.plot().axes
    assert (ax.get_xlabel(), ax.get_ylabel(), bar.get_ylabel()) == ("lon (°E)", "lat (°N)", "λ₁ (per day)")
    assert "T = 0.5 days, t0 = 2004-02-27 06:00" in ax.get_title() and ax.get_aspect() == pytest.approx(1)
    assert {"land", "stranded", "left the data"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert main(["ftle", "abc_flow", "-T", "1", "--units", "m/s"]) == 2
    assert "is for velocity files" in capsys.readouterr().err
