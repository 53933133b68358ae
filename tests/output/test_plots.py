"""Each result gets the plot that fits it."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from matplotlib import rc_context
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support import run_python

import otdgen
from otdgen.cli import main

AXIS = np.linspace(0, 6, 7)


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_field_has_its_first_axis_across():
    result = otdgen.ftle("abc_flow", {"z2": AXIS, "z3": [1], "z1": AXIS[:4]}, 2)
    ax = result.plot("field.png", index=1).axes[0]
    assert labels(ax) == ("z2", "z1")
    assert_array_equal(ax.collections[0].get_array(), result.exponents[:, 0, :, 1].T)
    assert Path("field.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (lambda: otdgen.ftle("abc_flow", {"A": AXIS}, 2), ("A", "exponent")),
        (lambda: otdgen.ftle("abc_flow", {}, AXIS[1:]), ("T", "exponent")),
        (lambda: otdgen.ftle("abc_flow", {"z1": AXIS}, AXIS[1:]), ("z1", "T")),
        (lambda: otdgen.ftle("abc_flow", {}, 2, rank=1, refine=True), ("index", "exponent")),
        (lambda: otdgen.ftle("abc_flow", dict.fromkeys(["z1", "z2", "z3"], AXIS), [1, 2]), ("z1", "z2")),
        (lambda: otdgen.ftle("abc_flow", np.c_[0 * AXIS, AXIS, AXIS**2], 2), ("z2", "z3")),
        (lambda: otdgen.ftle("abc_flow", np.c_[0 * AXIS, AXIS, 0 * AXIS], 2), ("z2", "exponent")),
        (lambda: otdgen.ftle("abc_flow", np.c_[0 * AXIS, AXIS, AXIS**2], [1, 2]), ("point", "T")),
        (lambda: otdgen.ftle("lorenz96", np.eye(40)[:9], 0.1), ("point", "exponent")),
        (lambda: otdgen.spectrum("lorenz63", {}, 10), ("index", "exponent")),
        (lambda: otdgen.spectrum("lorenz63", {"rho": AXIS, "sigma": AXIS}, 1), ("rho", "sigma")),
        (lambda: otdgen.otd("abc_flow", {}, AXIS, 2), ("t", "growth rate")),
        (lambda: otdgen.compare("abc_flow", {}, AXIS[1:]), ("T", "exponent")),
        (lambda: otdgen.compare("abc_flow", {}, 1), ("index", "exponent")),
    ],
)
def test_the_plot_goes_into_the_axes_that_are_passed(run, expected):
    figure = Figure()
    ax = figure.subplots()
    assert run().plot(ax=ax) is figure
    assert labels(ax) == expected and ax.has_data()


def test_a_comparison_shares_one_colour_scale_and_maps_the_error():
    comparison = otdgen.compare("abc_flow", {"z1": AXIS, "z2": AXIS}, 8)
    for figure in (comparison.plot(), comparison.plot(ax=Figure().subplots())):
        panels = {ax.get_title(): ax.collections[0] for ax in figure.axes if ax.get_title()}
        assert len({panels[title].get_clim() for title in ("full", "r = 1", "r = 2")}) == 1
        error_map = panels[f"false troughs: {comparison.trough_share['r1']:.1%}"]
        assert_array_equal(error_map.get_array(), comparison.shortfall["r1"].T)


@pytest.mark.filterwarnings("ignore:.* of .* points")
def test_failed_points_show_as_such_and_names_stay_text():
    x, y = sp.Symbol(r"$\x$"), sp.Symbol("y")
    system = otdgen.System({x: x**2, y: -y})
    for points, failures in (({x: [-1, 0, 1], y: [0, 1]}, 2), ({x: [-1, 0, 1], y: 0}, 1), ({x: [1, 2], y: [0, 1]}, 4)):
        ax = otdgen.ftle(system, points, 2).plot("a.svg").axes[0]
        assert f"{failures} failed" in legend(ax) and ax.get_xlabel() == x.name


def test_what_cannot_be_plotted_is_refused():
    result = otdgen.ftle("abc_flow", {}, 1)
    for plot in (lambda: result.plot("a.doc"), lambda: result.plot(index=3), otdgen.ftle("abc_flow", [], 1).plot):
        with pytest.raises(otdgen.InputError):
            plot()


def field(**more):
    return otdgen.ftle("abc_flow", {"z1": AXIS, "z2": AXIS}, **{"T": 2} | more)


def test_the_usual_options_set_the_colours():
    figure = field(t0=1.5).plot(cmap="magma", vmin=0.4, vmax=0.6)
    image = figure.axes[0].collections[0]
    assert (image.cmap.name, image.get_clim(), image.colorbar.extend) == ("magma", (0.4, 0.6), "both")
    assert figure.axes[0].get_title() == "abc_flow, full, T = 2, t0 = 1.5"
    assert len(field().plot(colorbar=False).axes) == 1
    low, high = field().plot(vmin=9).axes[0].collections[0].get_clim()
    assert low == 9 < high
    assert otdgen.ftle("abc_flow", {}, AXIS[1:]).plot(vmin=-3, vmax=4).axes[0].get_ylim() == (-3, 4)


@pytest.mark.parametrize(
    "options",
    [{"cmap": "virdis"}, {"vmin": 2, "vmax": 1}, {"vmin": np.nan}, {"colorbar": "no"}, {"over": "T"}, {"ax": 1},
     {"path": "a.gif"}],
    ids=str,
)  # fmt: skip
def test_a_bad_option_is_refused(options):
    with pytest.raises(otdgen.InputError):
        field().plot(**options)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_few_outliers_do_not_set_the_scale(unit):
    result = field()
    result.exponents[...] *= unit
    leading = result.exponents[..., 0]
    assert result.plot().axes[0].collections[0].get_clim() == (leading.min(), leading.max())
    leading[3, 3] = 500 * unit
    image = result.plot().axes[0].collections[0]
    assert image.get_clim()[1] == np.sort(leading.ravel())[-2] and image.colorbar.extend == "max"


def test_a_mesh_of_points_is_a_field(rng):
    radius, angle = np.meshgrid(AXIS[:4], np.linspace(0, 6, 12), indexing="ij")
    disc = otdgen.ftle("abc_flow", np.stack([0 * angle, radius * np.cos(angle), radius * np.sin(angle)], -1), [1, 2])
    ax = disc.plot().axes[0]
    assert labels(ax) == ("z2", "z3") and isinstance(ax.collections[0], QuadMesh)
    assert_array_equal(ax.collections[0].get_array(), disc.exponents[..., -1, 0])
    shuffled = rng.permutation([[x, y, 0] for x in AXIS for y in AXIS])
    image = otdgen.ftle("abc_flow", shuffled, 2).plot().axes[0].collections[0]
    assert_array_equal(image.get_array(), field().exponents[..., 0].T)
    cloud = otdgen.ftle("abc_flow", rng.random((5, 5, 3)) * [1, 1, 0], 2)
    assert not isinstance(cloud.plot().axes[0].collections[0], QuadMesh)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_drawing_again_changes_nothing(layout):
    def picture(figure):
        figure.savefig(io.BytesIO(), dpi=20)
        return np.array([(*ax.get_position().bounds, len(ax.collections), len(ax.texts)) for ax in figure.axes])

    comparison = otdgen.compare("abc_flow", {"z1": AXIS, "z2": AXIS}, 8, 1)
    for result, shape in ((field(), ()), (comparison, ()), (comparison, (2, 2))):
        ax = Figure(figsize=(9, 6), layout=layout).subplots(*shape)
        first = picture(result.plot(ax=ax))
        result.plot(ax=ax)
        np.ravel(ax)[0].clear()
        assert_allclose(picture(result.plot(ax=ax)), first, atol=0.02)


def test_only_a_figure_that_is_to_be_shown_stays_open():
    script = """
import matplotlib.pyplot as plt, otdgen
result = otdgen.ftle("abc_flow", {}, 1)
result.plot("a.png")
try:
    result.plot(index=9)
except otdgen.InputError:
    print(plt.get_fignums(), result.plot() is plt.gcf())
"""
    assert run_python(script, MPLBACKEND="agg") == "[] True\n"


def test_a_history_is_a_movie_on_one_scale():
    history = field(T=[1, 2, 8])
    figure = history.plot("a.gif", fps=5)
    with Image.open("a.gif") as movie:
        assert (movie.n_frames, movie.info["duration"]) == (3, 200)
    (image,) = figure.axes[0].collections
    assert len(figure.axes) == 2 and "T = 8" in figure.axes[0].get_title()
    assert_array_equal(image.get_array(), history.exponents[..., -1, 0].T)
    assert image.get_clim()[1] > history.exponents[..., -1, 0].max()
    for result in (otdgen.ftle("abc_flow", {"A": AXIS}, [1, 2]), otdgen.compare("abc_flow", history.axes, [1, 2], 1)):
        result.save("b.gif")
        with Image.open("b.gif") as movie:
            assert movie.n_frames == 2


def test_mp4_needs_ffmpeg():
    history = field(T=[1, 2])
    with rc_context({"animation.ffmpeg_path": "no-such-program"}), pytest.raises(otdgen.InputError, match=r"\.gif"):
        history.plot("a.mp4")
    if shutil.which("ffmpeg") is None:
        pytest.skip("there is no ffmpeg")
    history.plot("a.mp4")
    assert Path("a.mp4").read_bytes()[4:8] == b"ftyp"


def test_the_flags_reach_the_plot_and_are_checked_before_the_run(capsys):
    command = "ftle abc_flow -T 2 --grid z1=0:6:7 --grid z2=0:6:7"
    assert main(f"{command} --plot a.png --cmap gray --vmin -1 --vmax pi --no-colorbar --index 1".split()) == 0
    field().plot("b.png", cmap="gray", vmin=-1, vmax=np.pi, colorbar=False, index=1)
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
    for flags, cause in {"--plot a.gif": "sequence", "--plot a.png --cmap grai": "gray", "--vmin 0": "--plot"}.items():
        assert main(f"{command} -o a.nc {flags}".split()) == 2
        assert cause in capsys.readouterr().err and not Path("a.nc").exists()


def test_starting_times_make_a_movie_or_an_axis():
    both = field(t0=[0, 5, 7], T=[1, 2])
    assert both.plot().axes[0].get_title().endswith("T = 2, t0 = 0")
    for over, count, title in ((None, 3, "T = 2, t0 = 7"), ("T", 2, "T = 2, t0 = 0")):
        assert both.plot("a.gif", over=over).axes[0].get_title().endswith(title)
        with Image.open("a.gif") as movie:
            assert movie.n_frames == count
    assert labels(otdgen.ftle("abc_flow", [1, 2, 3], 1, t0=AXIS).plot().axes[0]) == ("t0", "exponent")
    mesh = np.stack(np.meshgrid(AXIS, AXIS, [0]), -1)
    assert labels(otdgen.ftle("abc_flow", mesh, 1, t0=[0, 1]).plot().axes[0]) == ("z1", "z2")


@pytest.mark.parametrize(("width", "height"), [(25, 38), (15, 38), (3, 38), (1, 1.6), (50, 10), (50, 5)])
def test_nothing_is_cut_off_a_map_of_any_shape(width, height):
    days = np.datetime64("2002-01-01") + np.arange(4)
    data = xr.Dataset(coords={"time": days, "lat": np.arange(-25.0, 26), "lon": np.arange(150.0, 211)})
    data["u"] = data["v"] = 0.1 * data.time.dt.day * np.sin(data.lon / 3 + data.lat / 5)
    grid = {"lon": np.linspace(155, 155 + width, 20), "lat": np.linspace(-height / 2, height / 2, 20)}
    otdgen.ftle(otdgen.velocity(data, units="m/s"), grid, 2, t0=0.3, gradient="grid").plot("map.png")
    ink = np.asarray(Image.open("map.png").convert("L")) < 250
    assert not ink[[0, -1]].any() and not ink[:, [0, -1]].any()
