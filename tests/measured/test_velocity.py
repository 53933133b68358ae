"""Velocity files with the quirks of published ones. They hold a rigid rotation, which stretches nothing."""

import ast
import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import otdgen
from otdgen import InputError, Status
from otdgen.cli import main
from otdgen.data import sources
from otdgen.data.units import speed_unit

TILT, RATE, GROWTH = 0.4, 0.1, 0.02  # the rate is RATE (1 + GROWTH t) radians a day
POINTS = np.array([[-12.0, 20], [-8, -15], [-1, 5]])


def rotation(lon=None, lat=None, days=range(8)):
    lon, lat = np.arange(0, 360, 5.0) if lon is None else lon, np.arange(-90, 91, 5.0) if lat is None else lat
    t, north, east = np.meshgrid(np.array(days, float), np.radians(lat), np.radians(lon), indexing="ij")
    speed = 6371e3 * RATE * (1 + GROWTH * t) / 86400
    u = speed * (np.cos(north) * np.cos(TILT) + np.sin(north) * np.cos(east) * np.sin(TILT))
    v = -speed * np.sin(east) * np.sin(TILT)
    time = ("time", np.array(days, float), {"units": "days since 2004-02-26"})
    fields = {name: (("time", "lat", "lon"), x, {"units": "m s-1"}) for name, x in (("u", u), ("v", v))}
    return xr.Dataset(fields, {"time": time, "lat": lat, "lon": lon})


def check(flow, t0=1.0, T=4.0, atol=2e-4, as_given=None):
    result = otdgen.ftle(flow, POINTS, **{"T": T, "t0": t0} | (as_given or {}))
    east, north = np.radians(POINTS.T)
    start = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    angle = RATE * T * (1 + GROWTH * (t0 + T / 2))
    x, y, z = Rotation.from_rotvec(angle * np.array([-np.sin(TILT), 0, np.cos(TILT)])).apply(start).T
    assert_allclose(result.state, np.degrees([np.arctan2(y, x), np.arcsin(z)]).T, atol=10 * atol)
    assert_allclose(result.exponents, 0, atol=atol)
    return result


def with_units(data, name, **attributes):
    data[name].attrs = attributes
    return data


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


def curvilinear():
    data = rotation().rename(lon="i", lat="j")
    return data.assign_coords(lon=data.i + data.j / 10, lat=data.j + 0 * data.i).drop_vars(["i", "j"])


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda: with_units(rotation(), "v"), {}, "v has no unit. Give units="),
        (lambda: with_units(rotation(), "time"), {}, "Give time_unit="),
        (rotation, {"units": "kg"}, "no unit of speed"),
        (lambda: rotation().rename(lon="x", lat="y"), {}, "Give length_unit="),
        (lambda: rotation().expand_dims(level=[200, 500]), {}, r"select=\{'level': 200\}"),
        (lambda: rotation().expand_dims(level=[200, 500]), {"select": {"level": 400}}, "It has 200, 500"),
        (lambda: rotation().rename(u="a", v="b"), {}, "u= and v="),
        (lambda: rotation()[["u"]], {}, "u has no northward partner"),
        (curvilinear, {}, "curvilinear"),
        (lambda: rotation().assign(v=rotation().v.rename(lat="lat_v")), {}, "staggered"),
        (lambda: [rotation()[["u"]], rotation(np.arange(2.5, 360, 5))[["v"]]], {}, "staggered"),
        (lambda: [rotation(), rotation(np.arange(0, 90, 5.0), days=[9])], {}, "different grids"),
        (lambda: "nothing*.nc", {}, "no file"),
    ],
)
def test_what_a_file_leaves_open_is_asked(make, options, cause):
    with pytest.raises(InputError, match=cause):
        otdgen.velocity(make(), **options)


def test_the_spellings_of_speeds():
    assert {speed_unit(text)[:2] for text in ("m/s", "m s**-1", "m.s^-1", "ms-1", "Meters per second")} == {(1, 1)}
    assert {speed_unit(text)[:2] for text in ("ms^-1", "ms**-1", "m s⁻¹", "ms⁻¹", "m·s⁻¹")} == {(1, 1)}
    assert speed_unit("knots")[:2] == (1852, 3600) and speed_unit("degree/day")[:2] == (None, 86400)
    assert [speed_unit(text) for text in ("m", "m s-2", "Pa s-1", "m2/s")] == [None] * 4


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


@pytest.mark.parametrize("wanted", [0.5, 0.494, 0.49402, np.float32(0.49402)])
def test_a_selected_level_may_be_rounded(wanted):
    data = xr.concat([2 * rotation(), rotation()], "depth").assign_coords(depth=np.float32([1.5414, 0.49402]))
    check(otdgen.velocity(data, units="m/s", select={"depth": wanted}))


@pytest.mark.parametrize(
    ("levels", "wanted"), [([200, 850], 250), ([925], 1000), ([0.1, 0.2], 0), ([0.45, 9], 0.47), ([1234567], 1234570)]
)
def test_a_level_that_is_not_there_is_refused(levels, wanted):
    with pytest.raises(InputError, match=f"It has {levels[0]}"):
        otdgen.velocity(rotation().expand_dims(level=levels), select={"level": wanted})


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


@pytest.mark.parametrize("name", ["level", "isobaricInhPa", "number"])
@pytest.mark.parametrize("at", [lambda value: value, lambda value: [value]], ids=["scalar", "axis"])
def test_files_of_different_levels_are_not_joined(name, at):
    def on(data, value):
        return data.expand_dims({name: at(value)}) if np.ndim(at(value)) else data.assign_coords({name: value})

    for one, other in ((rotation()[["u"]], rotation()[["v"]]), (rotation(days=range(4)), rotation(days=range(4, 8)))):
        on(one, 850).to_netcdf("a.nc")
        on(other, 200).to_netcdf("b.nc")
        with pytest.raises(InputError, match=f"a.nc is at {name} = 850, and . in b.nc at {name} = 200"):
            otdgen.velocity("?.nc")
        check(otdgen.velocity([on(one, 0.1), on(other, np.float32(0.1))]))


def rising(name, sign, attributes):
    """Water that rises by 8.64 m a day."""
    data = rotation(days=[0]).expand_dims({name: sign * np.array([0, 20, 100.0])})
    data["w"] = (0 * data.u + 1e-4).assign_attrs(units="m/s", standard_name="upward_sea_water_velocity")
    return with_units(data, name, units="m", **attributes)


@pytest.mark.parametrize(
    ("name", "sign", "attributes", "is_clear"),
    [
        ("depth", 1, {}, True),
        ("depth", -1, {}, True),
        ("z", -1, {}, True),
        ("lev", 1, {"long_name": "depth below sea surface"}, True),
        ("lev", 1, {"positive": "down"}, True),
        ("lev", 1, {}, False),
        ("z", 1, {}, False),
        ("z", -1, {"positive": "down"}, False),
        ("depth", 1, {"positive": "up"}, False),
    ],
)
def test_rising_water_nears_the_surface(name, sign, attributes, is_clear):
    data, options = rising(name, sign, attributes), {}
    if not is_clear:
        with pytest.raises(InputError, match=r"upward or downward.*positive="):
            otdgen.velocity(data)
        options = {"positive": "down" if sign > 0 else "up"}
    sinking = data.assign(w=(-data.w).assign_attrs(units="m/s", standard_name="", long_name="Downward velocity"))
    for given in (data, sinking, data.assign(w=sinking.w.assign_attrs(long_name="", positive="downward"))):
        result = otdgen.ftle(otdgen.velocity(given, **options), [0, 0, 50 * sign], 1)
        assert result.state[2] == pytest.approx(sign * (50 - 8.64))


def planar(scale=1.0, units=None, lengths=None, times=None):
    """A saddle whose exponents are ±scale / 10."""
    data = xr.Dataset(coords={"t": np.arange(4.0), "y": np.linspace(-4, 4, 9), "x": np.linspace(-4, 4, 9)})
    _, y, x = xr.broadcast(data.t, data.y, data.x)
    data = data.assign(u=(scale * x / 10).copy(), v=(-scale * y / 10).copy())
    for name, unit in {"u": units, "v": units, "x": lengths, "y": lengths, "t": times}.items():
        data[name].attrs = {"units": unit} if unit else {}
    return data


@pytest.mark.parametrize("where", [np.s_[:, :, -1], np.s_[1, 0, 0], np.s_[2]], ids=["edge", "one vector", "a frame"])
@pytest.mark.parametrize(("scale", "fill"), [(1, -9999), (1e-6, -0.0123), (1e3, -9999), (1e6, 1e20)])
def test_an_undeclared_fill_in_a_plane_is_refused_in_any_units(scale, fill, where):
    data = planar(scale)
    data.u[where] = data.v[where] = fill
    with pytest.raises(InputError, match="looks like a fill value"):
        otdgen.ftle(otdgen.velocity(data), [0, 0], 1e-9)


@pytest.mark.parametrize(("name", "fill"), [("u", -9999), ("v", -999), ("w", -9999)])
def test_an_undeclared_fill_in_three_dimensions_is_refused(name, fill):
    data = rising("depth", 1, {}).copy(deep=True)
    data[name][..., -2:] = fill
    with pytest.raises(InputError, match=f"{name} in .*fill value"):
        otdgen.ftle(otdgen.velocity(data), [90, 0, 50], 1)


def test_real_extremes_are_no_fill():
    assert_allclose(otdgen.ftle(otdgen.velocity(planar(99990 / 4)), [0, 0], 1e-4).exponents, [2499.75, -2499.75])
    stream = planar(1e-3)
    stream.u[:] = 1
    assert otdgen.ftle(otdgen.velocity(stream), [0, 0], 1).state[0] == pytest.approx(1)
    lid = planar(1e-3)
    lid.u[:, -1] = 1
    lid.u.attrs["valid_range"] = [-1.0, 1.0]
    assert_allclose(otdgen.ftle(otdgen.velocity(lid, degree=1), [0, 0], 1).exponents, [1e-4, -1e-4], atol=1e-9)


def beside(medium, own=("uo", "vo")):
    data = rotation().rename(u=own[0], v=own[1])
    for name, way in (("usi", "eastward"), ("vsi", "northward")):
        data[name] = (0 * data[own[0]]).assign_attrs(units="m/s", standard_name=f"{way}_{medium}")
    return data


@pytest.mark.parametrize("medium", ["sea_ice_velocity", "wind"])
@pytest.mark.parametrize("own", [("uo", "vo"), ("u", "v")])
def test_ice_or_wind_beside_an_unlabelled_current_is_asked_about(medium, own):
    data = beside(medium, own)
    with pytest.raises(InputError, match=f"u= and v=.*usi, {own[0]}"):
        otdgen.velocity(data)
    check(otdgen.velocity(data, u=own[0]))
    assert_array_equal(otdgen.ftle(otdgen.velocity(data[["usi", "vsi"]]), POINTS, 1).state, POINTS)


def test_ice_is_no_partner_for_a_current():
    with pytest.raises(InputError, match="uo has no northward partner"):
        otdgen.velocity(beside("sea_ice_velocity").drop_vars("vo"), u="uo")


@pytest.mark.parametrize("origin", ["2004-02-26", "1970-01-01", "2004-02-25 23:59:59.999999744"])
def test_times_in_nanoseconds(origin):
    data = xr.decode_cf(rotation())
    data.to_netcdf("ns.nc", encoding={"time": {"units": f"nanoseconds since {origin}", "dtype": "i8"}})
    check(otdgen.velocity("ns.nc"), as_given={"t0": "2004-02-27"})


@pytest.mark.parametrize(
    ("speed", "length", "time", "factor"),
    [("m/yr", "km", "days", 1e-3 / 365.25), ("\u03bcm/s", "\u00b5m", "us", 1e-6), ("mm s⁻¹", "m", "ms", 1e-6)],
)
def test_the_units_of_glaciers_and_microscopes(speed, length, time, factor):
    result = otdgen.ftle(otdgen.velocity(planar(1 / factor, speed, length, time)), [0, 0], 2)
    assert_allclose(result.exponents, [0.1, -0.1])


def test_pixels_and_frames():
    given = {"units": "px/frame", "length_unit": "px"}
    for flow in (
        otdgen.velocity(planar(1, "pixels/frame", "pixel", "frames")),
        otdgen.velocity(planar(), **given, time_unit="frame"),
        otdgen.velocity(planar(times="s").isel(t=0), **given),
    ):
        result = otdgen.ftle(flow, [1, 1], 2)
        assert_allclose(result.state, np.exp([0.2, -0.2]), rtol=1e-6)
        assert result.settings["time_unit"] == "frame"
    with pytest.raises(InputError, match="Give a number"):
        otdgen.ftle(flow, [1, 1], "2s")
    assert_allclose(otdgen.ftle(otdgen.velocity(planar(1e3, "px/s", "px", "ms")), [0, 0], 2).exponents, [0.1, -0.1])


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        (("px/frame", "px", "s"), "frame rate is unknown"),
        (("px/s", "px", "frame"), "frame rate is unknown"),
        (("px/s", "mm", "s"), "size is unknown"),
        (("m/s", "px", "s"), "size is unknown"),
    ],
)
def test_pixels_and_frames_convert_to_nothing_else(units, cause):
    with pytest.raises(InputError, match=cause):
        otdgen.velocity(planar(1, *units))
