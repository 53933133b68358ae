"""The commands that compute."""

import contextlib
import re
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

import otdgen
from otdgen.cli import inputs, measured, numbers, pictures
from otdgen.cli.array_files import number_or_array
from otdgen.cli.report import report
from otdgen.errors import InputError
from otdgen.execution.complex_points import real_names
from otdgen.execution.options import Integrator
from otdgen.output import files, paths
from otdgen.output.plots.movies import is_movie
from otdgen.runtime.interface import Model, model_of

_SECTION_POINTS = 251
# The flags that become keyword arguments as they are, with the type of each.
_TYPES: dict[str, Any] = {option.name: option.type for option in fields(Integrator)}
_TYPES |= {"gradient": str, "separation": float, "threshold": float}
_TYPES |= {"max_sweeps": int, "threads": int, "components": list}
# These may be ranges, dates or durations.
_TIMES = ("T", "t0", "times", "transient", "dt", "max_step")


def ftle(options: Namespace) -> int:
    return _run(options, otdgen.ftle, rank=_whole(options.rank), refine=options.refine, vectors=options.vectors)


def compare(options: Namespace) -> int:
    ranks = [_whole(rank) for rank in options.rank or ("1", "2")]
    return _run(options, otdgen.compare, ranks=ranks, refine=options.refine, vectors=options.vectors)


def spectrum(options: Namespace) -> int:
    return _run(options, otdgen.spectrum, rank=_whole(options.rank))


def windows(options: Namespace) -> int:
    return _run(options, otdgen.windows, rank=_whole(options.rank), refine=options.refine, vectors=options.vectors)


def otd(options: Namespace) -> int:
    return _run(options, otdgen.otd, rank=_whole(options.rank))


def covariant(options: Namespace) -> int:
    return _run(options, otdgen.covariant, rank=_whole(options.rank))


def _whole(text: str | None) -> float | None:
    """Anything else goes on as it is, for the library to refuse in its own words."""
    value = None if text is None else numbers.number(text)
    return int(value) if value is not None and value.is_integer() else value


def _names(text: str) -> list[str]:
    """Parted by commas, except those of a site such as u[1, 2]."""
    return [name.strip() for name in re.split(r",(?![^\[]*\])", text)]


def _keywords(options: Namespace, system: Any) -> dict[str, Any]:
    readers: dict[Any, Callable[[str], Any]] = {str: str, int: _whole, list: _names}
    keywords = {}
    for name, text in vars(options).items():
        if text is not None and name in _TIMES:
            keywords[name] = measured.read_times(system, text, name)
        elif text is not None and name in _TYPES:
            keywords[name] = readers.get(_TYPES[name], numbers.number)(text)
    return keywords | {"parameters": numbers.assignments(options.set, "--set", number_or_array)}


def _points(options: Namespace, model: Model, parameters: dict[str, float], section: bool) -> Any:
    if options.points is not None:
        from otdgen.cli.points_file import read_points_file

        if options.grid or options.at:
            raise InputError("--points gives every state of every point. Leave out --grid and --at.")
        return read_points_file(Path(options.points), model.state_names(model.values(parameters)), list(model.defaults))
    grid = numbers.assignments(options.grid, "--grid", numbers.values)
    names = [*model.description["states"], *model.defaults, *filter(None, [model.description["time"]])]
    fixed = numbers.assignments(options.at, "--at", lambda text: numbers.number_or_formula(text, names))
    for name in grid.keys() & fixed.keys():
        raise InputError(f"{name} is in both --grid and --at. Give it once.")
    domain = {} if model.lattice else model.description["domain"]
    taken = {part for name in fixed for part in real_names(model, name)}
    free = [name for name in domain if name not in taken][:2]
    if section and not grid:
        grid = measured.default_grid(model, fixed)
    if section and not grid and len(free) == min(len(model.description["states"]), 2):
        grid = {name: np.linspace(domain[name][0], domain[name][1], _SECTION_POINTS) for name in free}
    return grid | fixed


def _run(options: Namespace, function: Callable[..., Any], **keywords: Any) -> int:
    with inputs.protected(options):
        system = measured.system_of(options)
        keywords |= _keywords(options, system)
        T, one_point = keywords.get("T", 0), "times" in keywords
        if one_point:
            keywords["times"] = np.atleast_1d(keywords["times"])
        output = None if options.output is None else paths.writable_path(options.output)
        style = pictures.plot_keywords(options, {"T": T, "t0": keywords.get("t0", 0)})
        if "ridges" in style and function is not otdgen.ftle:
            raise InputError("--ridges is for the fields of `otdgen ftle`. Leave it out.")
        module = otdgen.build(system)
        section = function in (otdgen.ftle, otdgen.compare) and (np.ndim(T) == 0 or is_movie(options.plot))
        points = _points(options, model_of(module), keywords["parameters"], section)
    streams = output is not None and output.suffix.lower() == ".zarr" and function in (otdgen.ftle, otdgen.spectrum)
    if streams:
        keywords["store"] = output
    elif output is not None:
        files.saving_path(output)
    if one_point and np.shape(points)[:1] == (1,):
        points = points[0]
    with contextlib.ExitStack() as stack:
        if options.scheduler is not None:
            from otdgen.execution.cluster import connect

            keywords["client"] = stack.enter_context(connect(options.scheduler))
        started = time.perf_counter()
        result = function(module, points, **keywords)
    seconds = time.perf_counter() - started
    # The files first: a reader that closes the pipe must not cost the run.
    if output is not None and not streams:
        result.save(output)
    if options.plot is not None:
        result.plot(options.plot, **style)
    text, any_good = report(result, seconds)
    print(text, *(f"Wrote {path}" for path in (options.output, options.plot) if path is not None), sep="\n")
    return 0 if any_good else 1
