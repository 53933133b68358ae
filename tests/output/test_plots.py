"""Each result gets the plot that fits it."""

from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import otdgen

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
