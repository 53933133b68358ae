"""Velocity data whose flow is known. The rotation is rigid, and stretches nothing."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import otdgen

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


def planar(scale=1.0, units=None, lengths=None, times=None):
    """A saddle whose exponents are ±scale / 10."""
    data = xr.Dataset(coords={"t": np.arange(4.0), "y": np.linspace(-4, 4, 9), "x": np.linspace(-4, 4, 9)})
    _, y, x = xr.broadcast(data.t, data.y, data.x)
    data = data.assign(u=(scale * x / 10).copy(), v=(-scale * y / 10).copy())
    for name, unit in {"u": units, "v": units, "x": lengths, "y": lengths, "t": times}.items():
        data[name].attrs = {"units": unit} if unit else {}
    return data
