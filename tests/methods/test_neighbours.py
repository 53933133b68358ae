"""gradient="grid", against NumPy's differences of the flow map."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import otdgen
from otdgen import InputError, Status

GYRE = {"y": np.linspace(0.9, 0.1, 9), "x": np.linspace(0.3, 1.3, 11) ** 2}


def test_it_is_numpys_gradient_on_uneven_and_descending_axes():
    result = otdgen.ftle("double_gyre", GYRE, [-5, -2], gradient="grid", vectors=True, t0=[0, 1])
    assert_allclose(result.state, otdgen.ftle("double_gyre", GYRE, [-5, -2], t0=[0, 1]).state, atol=1e-5)
    F = np.stack(np.gradient(result.state, GYRE["x"], GYRE["y"], axis=(2, 1)), axis=-1)
    sizes = np.linalg.svd(F, compute_uv=False)
    assert_allclose(result.exponents, np.log(sizes) / np.array([5, 2])[:, None], atol=1e-9)
    assert_allclose(F @ result.right_vectors, result.left_vectors * sizes[..., None, :], atol=1e-9)


def test_a_store_gives_the_same_bits_in_three_dimensions(tmp_path):
    grid = {name: np.linspace(1, 1.01, size) for name, size in (("z1", 5), ("z2", 6), ("z3", 7))}
    result = otdgen.ftle("abc_flow", grid, 1, gradient="grid")
    assert_allclose(result.exponents, otdgen.ftle("abc_flow", grid, 1).exponents, atol=3e-3)
    stored = otdgen.ftle("abc_flow", grid, 1, gradient="grid", store=tmp_path / "run.zarr")
    assert_array_equal(stored.exponents, result.exponents)


def test_components_need_neighbours_along_themselves_alone():
    grid = {"z1": np.linspace(1, 1.01, 5), "z2": np.linspace(1, 1.01, 5), "z3": 0}
    block = {"components": ["z2", "z1"]}
    exact = otdgen.ftle("abc_flow", grid, 1, **block).exponents
    assert_allclose(otdgen.ftle("abc_flow", grid, 1, gradient="grid", **block).exponents, exact, atol=3e-3)
    with pytest.raises(InputError, match="does not vary z3"):
        otdgen.ftle("abc_flow", grid, 1, gradient="grid")


def test_a_parameter_axis_has_no_neighbours():
    grid = {"x": np.linspace(-10, -9, 3), "y": [1, 1.001], "z": [1, 1.001], "rho": [28, 1e300]}
    with pytest.warns(RuntimeWarning, match="12 of 24"):
        result = otdgen.ftle("lorenz63", grid, 0.1, gradient="grid", max_steps=1000)
    assert (result.status[..., 0] == Status.OK).all() and np.isnan(result.exponents[..., 1, :]).all()


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [([[1, 0.5]], {}, "needs a grid"), (GYRE | {"x": [1, 0, 2]}, {}, "in order"), (GYRE, {"rank": 1}, "full FTLE")],
)
def test_what_has_no_neighbours_is_refused(points, options, cause):
    with pytest.raises(InputError, match=cause):
        otdgen.ftle("double_gyre", points, 1, gradient="grid", **options)


def on_the_sphere(spin, pull):
    """Rotation about the axis through 0°E 0°N, and a drift toward that point, both in radians a day."""
    lon, lat = np.arange(0, 360, 1.0), np.arange(-90, 91, 1.0)
    east, north = np.meshgrid(np.radians(lon), np.radians(lat))
    a, b = np.sin(north) * np.cos(east), np.sin(east)
    speeds = {"u": -spin * a - pull * b, "v": spin * b - pull * a}
    fields = {name: (("lat", "lon"), 6371e3 / 86400 * x, {"units": "m/s"}) for name, x in speeds.items()}
    return otdgen.velocity(xr.Dataset(fields, {"lat": lat, "lon": lon}))


@pytest.mark.filterwarnings("ignore:.*LEFT_DATA")
def test_a_rotation_over_the_poles_stretches_nothing_at_any_spacing(tmp_path):
    grid = {"lat": np.linspace(88, -88, 23), "lon": np.arange(1, 360, 7.0)}
    result = otdgen.ftle(on_the_sphere(0.4, 0), grid, [1, 4], gradient="grid")
    arrived = result.status == Status.OK
    assert (
        arrived.mean() > 0.97 and np.abs(np.diff(result.state[..., 1, 0])[arrived[:, 1:] & arrived[:, :-1]]).max() > 180
    )
    assert_allclose(result.exponents[arrived], 0, atol=1e-4)
    stored = otdgen.ftle(on_the_sphere(0.4, 0), grid, [1, 4], gradient="grid", store=tmp_path / "run.zarr")
    assert_array_equal(stored.exponents, result.exponents)
    with pytest.raises(InputError, match="180° apart"):
        otdgen.ftle(on_the_sphere(0.4, 0), grid | {"lon": [0, 360]}, 1, gradient="grid")


@pytest.mark.filterwarnings("ignore:.*LEFT_DATA")
def test_stretching_beside_a_pole_is_that_of_the_conformal_map():
    grid = {"lon": np.arange(0.5, 360), "lat": np.arange(70, 89.5, 0.5)}
    result = otdgen.ftle(on_the_sphere(0.2, 0.1), grid, 1, gradient="grid")
    x = np.cos(np.radians(grid["lon"]))[:, None] * np.cos(np.radians(grid["lat"]))
    errors = result.exponents + np.log(np.cosh(0.1) + x * np.sinh(0.1))[..., None]
    arrived = result.status == Status.OK
    assert arrived.mean() > 0.9
    assert_allclose(errors[arrived], 0, atol=2e-3)
