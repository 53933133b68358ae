"""What velocity files say of their components, levels, units and fills, and what they leave open."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from velocity_files import POINTS, check, planar, rotation, with_units

import otdgen
from otdgen import InputError
from otdgen.data.units import speed_unit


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
