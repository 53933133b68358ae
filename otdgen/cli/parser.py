"""The commands and their options."""

import argparse
import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NoReturn

from otdgen.api.integration import LONG_RUN
from otdgen.cli import measured, pictures, projects, runs
from otdgen.errors import InputError, suggest
from otdgen.execution.options import Integrator
from otdgen.package import VERSION

_SYSTEM = "a name (from systems/ here, else bundled), a system file, a compiled module, or velocity files"
_HORIZONS = "the horizon; negative runs backward, and LOW:HIGH:COUNT gives a history"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _add_run_options(command: argparse.ArgumentParser, horizon: str | None, one_point: bool = False) -> None:
    command.add_argument("system", metavar="SYSTEM", nargs="+", help=_SYSTEM)
    if horizon:
        command.add_argument("-T", required=True, help=horizon)
    where = command.add_argument_group("points")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    if one_point:
        times = "along the trajectory, which is at the point at the first of them, or at --t0"
        command.add_argument("--times", required=True, metavar="LOW:HIGH:COUNT", help=times)
        command.set_defaults(grid=[], scheduler=None)
    else:
        axis = "an axis over a state or a parameter"
        where.add_argument("--grid", **repeated, metavar="NAME=LOW:HIGH:COUNT", help=axis)
    where.add_argument("--at", **repeated, metavar="NAME=VALUE", help="a state's value, or its formula in the others")
    where.add_argument("--set", **repeated, metavar="NAME=VALUE", help="change a parameter; an array is a file")
    where.add_argument("--points", metavar="FILE", help="a text table or .npy file with a point in each row")
    steps = command.add_argument_group("integration")
    for option in fields(Integrator):
        default = "" if option.default is None or option.name in LONG_RUN else f" ({option.default})"
        meaning = option.metadata["help"] + default
        if one_point and option.name == "t0":
            meaning = "when the trajectory is at the point (the first of --times)"
        steps.add_argument(f"--{option.name.replace('_', '-')}", help=meaning)
    output = command.add_argument_group("output and resources")
    output.add_argument("-o", "--output", metavar="FILE", help="write .nc, .npz, .csv, or a .zarr store")
    if horizon:  # the others have one trajectory, and nothing to share out
        output.add_argument("--threads", help="how many (all cores)")
        output.add_argument("--scheduler", metavar="ADDRESS", help="compute on this Dask scheduler")
    pictures.add_flags(command)
    measured.add_flags(command)


def _add_ftle_options(command: argparse.ArgumentParser, gradients: bool = True) -> None:
    command.add_argument("--refine", action="store_true", help="sweep until the reduced exponents are the true ones")
    command.add_argument("--max-sweeps", help="the most sweeps of --refine (300)")
    if gradients:
        command.add_argument("--gradient", help="variational (the default), otd, differences or grid")
        command.add_argument("--separation", help="the distance of the points of differences (1e-8 of the state)")
    command.add_argument("--components", metavar="X,Y", help="perturb and observe these states alone")
    command.add_argument("--vectors", action="store_true", help="also save the Cauchy-Green vectors")


def _build_parser() -> tuple[_Parser, list[str]]:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = _Parser(
        prog="otdgen",
        description="Finite-time Lyapunov exponents, full and reduced, from sympy equations.",
        epilog="example:\n  otdgen compare abc_flow -T 8 --plot abc.png",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"otdgen {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(name: str, run: Callable[[argparse.Namespace], int | None], summary: str, example: str) -> Any:
        epilog = f"example:\n  otdgen {name} {example}".rstrip()
        command = commands.add_parser(name, help=summary, description=summary, epilog=epilog, **style)
        command.set_defaults(run=run)
        return command

    command = add("new", projects.new, "Start systems/NAME.py from an example.", "duffing")
    command.add_argument("name", metavar="NAME")
    add("list", projects.list_systems, "List the systems here and the bundled ones.", "")
    command = add("show", projects.show, "Print a system's equations, parameters and Jacobian.", "lorenz63")
    command.add_argument("system", metavar="SYSTEM", nargs="+", help="a name, a system file, or velocity files")
    measured.add_flags(command)
    command.add_argument("--code", action="store_true", help="print the generated Cython instead")
    command = add(
        "build", projects.build, "Compile systems into modules that can be imported.", "lorenz63 --out compiled"
    )
    command.add_argument("systems", metavar="SYSTEM", nargs="*", help="names or files (every systems/*.py)")
    command.add_argument("--out", metavar="DIR", default="compiled", help="the folder to write to (compiled)")
    command = add("cache", projects.show_cache, "Show the cache of compiled code, or clear it.", "--clear")
    command.add_argument("--clear", action="store_true", help="delete everything that otdgen put there")

    example = "abc_flow -T 8 --grid z1=0:2*pi:251 --grid z2=0:2*pi:251 --at z3=0 -o abc.nc --plot abc.png"
    command = add("ftle", runs.ftle, "Compute finite-time Lyapunov exponents.", example)
    _add_run_options(command, _HORIZONS)
    _add_ftle_options(command)
    command.add_argument("--rank", help="the reduced FTLE with this many modes (the full one)")
    example = "abc_flow -T 8 --rank 1 --rank 2 --refine --plot abc.png"
    command = add("compare", runs.compare, "Compare the full FTLE with reduced ones.", example)
    _add_run_options(command, _HORIZONS)
    _add_ftle_options(command)
    command.add_argument("--rank", action="append", help="a rank to compare; may be repeated (1 and 2)")
    command.add_argument("--threshold", help="the shortfall that makes a false trough (0.4 / |T|)")
    example = "rossler -T 2000 --transient 200 --grid c=2:8:200 --plot diagram.png"
    command = add("spectrum", runs.spectrum, "Compute long-time Lyapunov exponents.", example)
    _add_run_options(command, "the time to average over")
    command.add_argument("--transient", help="the time to discard first (0)")
    command.add_argument("--rank", help="how many leading exponents (all)")

    example = "lorenz63 -T 1 --t0 0 --times 20:40:401 --plot windows.png"
    command = add("windows", runs.windows, "Compute the FTLE over windows along one trajectory.", example)
    _add_run_options(command, "the length of each window; negative looks back", one_point=True)
    _add_ftle_options(command, gradients=False)
    command.add_argument("--rank", help="the reduced FTLE with this many modes (the full one)")
    example = "lorenz63 --times 0:5:501 --rank 2 --plot rates.png"
    command = add("otd", runs.otd, "Compute the OTD modes along one trajectory.", example)
    _add_run_options(command, None, one_point=True)
    command.add_argument("--rank", required=True, help="how many modes")
    example = "lorenz63 --t0 0 --times 50:55:501 -o vectors.nc"
    command = add("covariant", runs.covariant, "Compute covariant Lyapunov vectors along one trajectory.", example)
    _add_run_options(command, None, one_point=True)
    command.add_argument("--rank", help="how many leading vectors (all)")
    return parser, list(commands.choices)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser, commands = _build_parser()
    if argv and not argv[0].startswith("-") and argv[0] not in commands:
        raise InputError(f"There is no command {argv[0]!r}. {suggest(argv[0], commands)}")
    # argparse would take -1e-3 or -2*pi for an option.
    joined: list[str] = []
    for word in argv or ["--help"]:
        if joined and re.fullmatch(r"-T|--[\w-]+", joined[-1]) and re.match(r"-(\d|\.|\(|pi|π|e\b|[a-z]+\()", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return parser.parse_args(joined)
