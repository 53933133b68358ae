"""The flags of --plot."""

import argparse
from typing import Any

from otdgen.cli import numbers
from otdgen.errors import InputError
from otdgen.output.plots.movies import plot_path
from otdgen.output.plots.style import Style
from otdgen.output.ridges import criteria_of


def add_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("pictures")
    group.add_argument("--plot", metavar="FILE", help="draw .png, .pdf or .svg, or a .gif or .mp4 over t0 or T")
    group.add_argument("--index", type=int, help="which exponent a field shows, counted from 0 (0)")
    group.add_argument("--cmap", help="a matplotlib colour map (viridis)")
    group.add_argument("--vmin", help="the low end of the scale (the least value that is no outlier)")
    group.add_argument("--vmax", help="its high end")
    group.add_argument("--colorbar", action=argparse.BooleanOptionalAction, help="whether a field has a colour bar")
    group.add_argument("--over", help="t0 or T: what a movie runs over, if both are sequences (t0)")
    group.add_argument("--fps", help="the frames a second of a movie (10)")
    group.add_argument("--ridges", action="store_true", help="draw the ridges of a field")
    group.add_argument("--ridge-strength", help="the least exponent on them (the field's upper quartile)")
    group.add_argument("--ridge-length", help="their least length, in the units of the axes (ten cells)")
    group.add_argument("--ridge-smoothing", help="the width in cells over which the field is smoothed first (1)")


def plot_keywords(options: argparse.Namespace, times: dict[str, Any]) -> dict[str, Any]:
    """For `plot`, checked before the run. `times` are its T and t0."""
    given = {name: value for name, value in vars(options).items() if value is not None}
    keywords: dict[str, Any] = {name: given[name] for name in ("index", "cmap", "colorbar", "over") if name in given}
    keywords |= {name: numbers.number(given[name]) for name in ("vmin", "vmax", "fps") if name in given}
    criteria = {
        name.removeprefix("ridge_"): numbers.number(x) for name, x in given.items() if name.startswith("ridge_")
    }
    if options.ridges or criteria:
        keywords["ridges"] = vars(criteria_of(criteria))
    if options.plot is not None:
        plot_path(options.plot, Style(**keywords), times)
    elif keywords:
        raise InputError(f"--{next(iter(keywords))} is for a picture. Add --plot FILE.")
    return keywords
