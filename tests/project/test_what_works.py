"""Every cell of docs/what-works.md: an analysis agrees with the full run, or is refused."""

import functools
import warnings

import distributed
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT

import otdgen
from otdgen.engine.status import APPROXIMATE

LINES = [line.split("|")[1:-1] for line in (ROOT / "docs/what-works.md").read_text().splitlines() if line[:1] == "|"]
HEADER, _, *ROWS = [[cell.strip(" `") for cell in line] for line in LINES]
CELLS = [(row[1], column, mark) for row in ROWS for column, mark in zip(HEADER[2:], row[2:], strict=True)]
# Short enough for differences to resolve every exponent, and long enough to meet an event.
HORIZONS = {"henon": 4, "impact_oscillator": 4, "sabra": 0.01, "oregonator": 0.01, "kuramoto_sivashinsky_spectral": 0.1}


def eddy():
    data = xr.Dataset(coords={"time": np.arange(-20.0, 40), "y": np.linspace(-2, 2, 21), "x": np.linspace(-2, 2, 21)})
    spin = np.exp(-(data.x**2) - data.y**2) * (1 + 0.1 * np.sin(data.time))
    return otdgen.velocity(data.assign(u=-spin * data.y, v=spin * data.x), units="m/s", time_unit="s", length_unit="m")


class Case:
    def __init__(self, name):
        self.module = otdgen.build(eddy() if name == "otdgen.velocity" else name)
        self.T = HORIZONS.get(name, 0.5)
        self.options = {
            "oregonator": {"method": "stiff"},
            "kuramoto_sivashinsky_spectral": {"parameters": {"n": 32}},
        }.get(name, {})
        start = [0.5, 0.2] if name == "otdgen.velocity" else {}
        self.point = otdgen.ftle(self.module, start, self.T, rank=1, **self.options).state
        self.full = self.run().exponents
        self.pair = list(self.module.states[:2])

    def run(self, points=None, T=None, **options):
        points = self.point if points is None else points
        return otdgen.ftle(self.module, points, self.T if T is None else T, **self.options, **options)

    def along(self, function, *arguments, **options):
        return function(self.module, self.point, *arguments, **self.options, **options)

    def agrees(self, found, expected, accuracy=1e-5):
        assert_allclose(self.T * np.asarray(found), self.T * np.asarray(expected), atol=accuracy)

    def check(self, analysis, client):
        T, leading, times = self.T, self.full[0], self.T * np.arange(3)
        match analysis:
            case "full":
                assert np.isfinite(self.full).all()
            case "reduced":
                assert -np.inf < self.run(rank=1).exponents[0] <= leading + 1e-6 / T
            case "refined":
                self.agrees(self.run(rank=1, refine=True).exponents[0], leading)
            case "history":
                self.agrees(self.run(T=[T / 2, T]).exponents[1], self.full)
            case "backward":
                self.agrees(self.run(self.run().state, -T, t0=T).exponents[-1], -leading, 1e-3)
            case "components":
                assert self.run(components=self.pair).exponents[0] <= leading + 1e-6 / T
            case "differences":
                self.agrees(self.run(gradient="differences").exponents[0], leading, 1e-3)
            case "grid":
                grid = {name: self.point[i] + np.array([-1e-4, 0, 1e-4]) for i, name in enumerate(self.pair)}
                found = self.run(grid, start=self.point, components=self.pair, gradient="grid").exponents[1, 1, 0]
                self.agrees(found, self.run(components=self.pair).exponents[0], 1e-3)
            case "spectrum":
                T = 20 * T if isinstance(T, int) else T
                self.agrees(self.along(otdgen.spectrum, T).exponents.sum(), self.run(T=T).exponents.sum(), 1e-3)
            case "otd":
                modes = self.along(otdgen.otd, times[:2], 1).modes
                left = self.run(modes=modes[0], vectors=True).left_vectors
                assert otdgen.alignment(modes[1], left) > 1 - 1e-6
            case "windows":
                self.agrees(self.along(otdgen.windows, times, T).exponents[0, 0], leading)
            case "covariant":
                found = self.along(otdgen.covariant, times[:2], 1)
                left = self.run(modes=found.vectors[0], vectors=True).left_vectors
                assert otdgen.alignment(found.vectors[1], left) > 1 - 1e-6
            case "store":
                self.run(store="run.zarr")
                assert_array_equal(otdgen.open_result("run.zarr").exponents, self.full)
            case "Dask":
                assert_array_equal(self.run(client=client).exponents, self.full)
            case _:
                raise AssertionError(f"nothing checks {analysis}")


@pytest.fixture(scope="module")
def client():
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0"
    ) as client:
        yield client


@pytest.mark.parametrize(("name", "analysis", "mark"), CELLS)
def test_cell(name, analysis, mark, client, cases=functools.cache(Case)):  # noqa: B008
    with warnings.catch_warnings():
        # An estimate must still agree: a short past leaves covariant vectors unsettled, for one.
        warnings.filterwarnings("ignore", ".*(" + "|".join(status.name for status in APPROXIMATE) + ")")
        if mark == "✓":
            cases(name).check(analysis, client)
        else:
            with pytest.raises(otdgen.InputError):
                cases(name).check(analysis, client)
