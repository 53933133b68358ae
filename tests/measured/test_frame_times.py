"""How the frames of velocity files are dated, joined and read."""

import ast
import re

import numpy as np
import pytest
import xarray as xr
from velocity_files import POINTS, check, rotation

import otdgen
from otdgen import InputError
from otdgen.cli import main
from otdgen.data import sources


def test_a_calendar_without_leap_days():
    data = rotation()
    data.time.attrs["calendar"] = "NOLEAP"
    for flow in (otdgen.velocity(data), otdgen.velocity(xr.decode_cf(data))):
        check(flow, 3.0, 2.0, as_given={"t0": "2004-03-01", "T": np.timedelta64(48, "h")})
    with pytest.raises(InputError, match="no date 2004-02-29 in the noleap"):
        otdgen.ftle(flow, POINTS, 1, t0="2004-02-29")
    with pytest.raises(InputError, match="data go from 2004-02-26 to 2004-03-05"):
        otdgen.ftle(flow, POINTS, 8)


def test_only_the_frames_of_a_run_are_read(monkeypatch):
    read, frames = sources.Piece.read, set()
    monkeypatch.setattr(sources.Piece, "read", lambda piece, data, k: frames.add(k) or read(piece, data, k))
    flow = otdgen.velocity(rotation(days=range(60)))
    assert not frames
    check(flow, 30.5, 2.0)
    assert frames == set(range(20, 44))


def test_a_missing_frame_is_asked_about():
    data = rotation()
    data.v[3] = np.nan
    with pytest.raises(InputError, match=r"v at 2004-02-29 is missing.*bridge_gaps"):
        check(otdgen.velocity(data))
    check(otdgen.velocity(data, bridge_gaps=True))
    check(otdgen.velocity(data), 4.0, 2.0)
    with pytest.warns(UserWarning, match="no frame between 2004-02-28 and 2004-03-01"):
        check(otdgen.velocity(data.drop_isel(time=3)))


def forecast(starts, steps, has_valid_time=True):
    """As cfgrib lays it out, from hours since the rotation's first day. A number gives a scalar coordinate."""
    data = xr.Dataset(coords={"time": starts, "step": steps})
    valid = data.time + data.step
    data = rotation(days=np.unique(valid) / 24).rename(time="day").sel(day=valid / 24).drop_vars("day")
    since = {"units": "hours since 2004-02-26"}
    data.time.attrs = since | {"standard_name": "forecast_reference_time"}
    data.step.attrs = {"units": "hours", "standard_name": "forecast_period"}
    return data.assign_coords(valid_time=(valid.dims, valid.values, since)) if has_valid_time else data


HOURS = 24.0 * np.arange(7)


@pytest.mark.parametrize("has_valid_time", [True, False])
@pytest.mark.parametrize("decode", [lambda data: data, lambda data: xr.decode_cf(data, decode_timedelta=True)])
@pytest.mark.parametrize(
    "layouts",
    [[(HOURS, 24)], [(HOURS, [24])], [(24, HOURS)], [([24], HOURS)], [(12, 12 + hour) for hour in HOURS]],
    ids=["starts", "starts and one step", "steps", "steps and one start", "a file a step"],
)
def test_a_forecast_is_dated_by_when_it_is_valid(layouts, decode, has_valid_time):
    flow = otdgen.velocity([decode(forecast(*layout, has_valid_time)) for layout in layouts])
    result = check(flow, 2.0, as_given={"t0": "2004-02-28"})
    assert result.settings["calendar"]["origin"].startswith("2004-02-27")


def test_a_step_is_not_added_to_a_time_that_is_valid_already():
    data = forecast(HOURS, 24).rename(time="reftime").rename(valid_time="time").swap_dims(reftime="time")
    data.time.attrs["standard_name"] = "time"
    check(otdgen.velocity(data), 2.0, as_given={"t0": "2004-02-28"})
    check(otdgen.velocity(rotation().assign_coords(step=((), 24, {"units": "hours"}))), as_given={"t0": "2004-02-27"})


@pytest.mark.parametrize("decode", [lambda data: data, lambda data: xr.decode_cf(data, decode_timedelta=True)])
def test_one_of_two_axes_of_time_is_selected_as_the_message_advises(decode):
    for starts, steps in ((HOURS[1:3], HOURS), (HOURS, HOURS[1:3])):
        data = decode(forecast(starts, steps))
        with pytest.raises(InputError, match="also varies") as refusal:
            otdgen.velocity(data)
        select = ast.literal_eval(re.search("select=({.*})", str(refusal.value))[1])
        check(otdgen.velocity(data, select=select), 2.0, as_given={"t0": "2004-02-28"})
    check(otdgen.velocity(data, select={"step": np.timedelta64(2, "D")}), 2.0, as_given={"t0": 0}).save("run.nc")
    data.to_netcdf("forecasts.nc")
    command = "ftle forecasts.nc -T 1 --at lon=0 --at lat=0 --select time=2004-02-27 --t0"
    assert [main([*command.split(), t0]) for t0 in ("2004-02-28", "2004-02-27")] == [0, 2]
    with pytest.raises(InputError, match="It has 2004-02-26, 2004-02-27"):
        otdgen.velocity(data, select={"time": "2004-02-26T06"})


@pytest.mark.parametrize("origin", ["2004-02-26", "1970-01-01", "2004-02-25 23:59:59.999999744"])
def test_times_in_nanoseconds(origin):
    data = xr.decode_cf(rotation())
    data.to_netcdf("ns.nc", encoding={"time": {"units": f"nanoseconds since {origin}", "dtype": "i8"}})
    check(otdgen.velocity("ns.nc"), as_given={"t0": "2004-02-27"})
