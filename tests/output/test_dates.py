"""A result on data with dates: choosing by them, and finding them in files and in print."""

import datetime

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_result

import otdgen
from otdgen import InputError
from otdgen.cli import main

GRID = {"x": np.linspace(-2, 2, 21), "y": np.linspace(-1, 1, 21)}


def jet(calendar="standard"):
    """Its shear, and so its ridge, lies at y = 0.05 t."""
    t, y, _ = np.meshgrid(days := np.arange(9.0), axis := np.linspace(-9, 9, 91), axis, indexing="ij")
    time = ("time", days, {"units": "days since 2001-02-26", "calendar": calendar})
    speeds = {"u": np.tanh(2 * (y - 0.05 * t)), "v": 0 * y}
    fields = {name: (("time", "y", "x"), speed, {"units": "km/day"}) for name, speed in speeds.items()}
    return xr.Dataset(fields, {"time": time} | {name: (name, axis, {"units": "km"}) for name in "xy"})


def test_ridges_are_chosen_by_date_and_duration():
    result = otdgen.ftle(otdgen.velocity(jet()), GRID, ["-1d", "-48h"], t0=[3, 5 + 1 / 7, 8])
    for t0 in ("2001-03-06", np.datetime64("2001-03-06"), datetime.date(2001, 3, 6), 8):
        for T in ("-2d", datetime.timedelta(days=-2), np.timedelta64(-48, "h"), -2):
            assert_allclose(result.ridges(T=T, t0=t0)[0][:, 1], 0.05 * 7, atol=0.01)
    assert result.ridges(T=-1, t0="2001-03-03 03:25:43")
    for wrong, cause in [("2001-03-02", r"among \[2001-03-01, 2001-03-03 03:25:43,"), ("soon", "one"), ([3, 8], "one")]:
        with pytest.raises(InputError, match=cause):
            result.ridges(T=-1, t0=wrong)
    with pytest.raises(InputError, match="not a date"):
        result.ridges(T="2001-03-01", t0=3)
    for wrong in ({"t0": "2001-03-01"}, {"T": "1d"}):
        with pytest.raises(InputError, match="Give a number"):
            otdgen.ftle("double_gyre", GRID, 1).ridges(**wrong)


@pytest.mark.parametrize("path", ["a.nc", "a.zarr"])
@pytest.mark.parametrize(("calendar", "date"), [("standard", "2001-03-01"), ("360_day", "2001-02-29")])
def test_a_file_has_dates_and_is_read_back_however_xarray_counts_them(path, calendar, date):
    result = otdgen.ftle(otdgen.velocity(jet(calendar)), GRID, [1, 2], t0=[1 / 7, 3, 4.5])
    result.save(path)
    assert_same_result(otdgen.open_result(path), result)
    data = xr.load_dataset(path)
    assert data.t0.dt.strftime("%Y-%m-%d")[1] == date
    assert data["T"].values.tolist() == [1, 2] and data["T"].units == "day"
    for place in (slice(None), slice(1, None), 1):
        for part in (data.isel(t0=place), data.isel(t0=place).drop_encoding()):
            part.to_netcdf("part.nc")
            assert otdgen.open_result("part.nc").settings["t0"] == result.settings["t0"][place]


def test_the_times_of_a_trajectory_are_dates_too():
    result = otdgen.otd(otdgen.velocity(jet()), [0, 0], [1, 2, 2.5], rank=1)
    assert "t = 2001-02-27 … 2001-02-28 12:00" in repr(result)
    result.save("a.nc")
    data = xr.load_dataset("a.nc")
    assert data.time[0] == np.datetime64("2001-02-27")
    data.drop_encoding().to_netcdf("b.nc")
    assert_array_equal(otdgen.open_result("b.nc").times, [1, 2, 2.5])


def test_the_command_prints_dates_and_resumes_a_dated_store(capsys):
    jet().to_netcdf("jet.nc")
    command = ["ftle", "jet.nc", "-T", "1", "--t0", "2001-02-28:2001-03-01:3", "--at", "x=0", "--at", "y=0"]
    for _ in range(2):
        assert main([*command, "-o", "run.zarr"]) == 0
        assert "\nt0 = 2001-02-28 12:00: " in capsys.readouterr().out
    assert xr.open_zarr("run.zarr").t0[-1] == np.datetime64("2001-03-01")
