"""Fields from velocity data, and by differences between neighbours, against NumbaCS's default way."""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import otdgen
from benchmarks.method import Solver, best_seconds, duration, error, otdgen_solver, print_header, print_row, verdict

# NumbaCS's own tolerances.
DEFAULT_RTOL, DEFAULT_ATOL = 1e-6, 1e-8
EXACT_WITHIN = 1e-3  # in FTLE × |T|
TIGHT = 1e-12
Grid = dict[str, np.ndarray]


def eddies() -> xr.Dataset:
    """A stream function of random waves, sampled as altimetry samples the sea: weekly, at a quarter of a degree.

    The waves are 8 to 32 cells long and last for months. A particle passes about half a cell a day.
    """
    random = np.random.default_rng(0)
    axes = {"time": 7.0 * np.arange(14), "y": np.linspace(0, 26, 105), "x": np.linspace(0, 41, 165)}
    t, y, x = np.meshgrid(*axes.values(), indexing="ij")
    u, v = np.zeros_like(x), np.zeros_like(x)
    for _ in range(60):
        number, period = 2 * np.pi / random.uniform(2, 8), random.uniform(60, 240)
        angle, phase = random.uniform(0, 2 * np.pi, 2)
        wave = np.cos(number * (x * np.cos(angle) + y * np.sin(angle)) - 2 * np.pi * t / period + phase)
        u -= np.sin(angle) * wave
        v += np.cos(angle) * wave
    scale = 0.15 / np.sqrt(np.mean(u**2 + v**2))
    return xr.Dataset({"u": (list(axes), scale * u), "v": (list(axes), scale * v)}, axes)


def numbacs_flow(data: xr.Dataset) -> tuple[Any, ...]:
    """Its function, its parameters, and the coefficients, which the function does not keep alive."""
    from numbacs.flows import get_flow_2D, get_interp_arrays_2D

    u, v = (np.ascontiguousarray(data[name].transpose("time", "x", "y")) for name in "uv")
    spline = get_interp_arrays_2D(data.time.values, data.x.values, data.y.values, u, v)
    return get_flow_2D(*spline), np.array([1.0]), spline


def numbacs_field(flow: Any, parameters: np.ndarray, grid: Grid, T: float) -> Callable[[float, float], np.ndarray]:
    from numbacs.diagnostics import ftle_grid_2D
    from numbacs.integration import flowmap_grid_2D

    x, y = grid["x"], grid["y"]

    def run(rtol: float, atol: float) -> np.ndarray:
        ends = flowmap_grid_2D(flow, 0.0, float(T), x, y, parameters, rtol=rtol, atol=atol)
        return ftle_grid_2D(ends, float(T), x[1] - x[0], y[1] - y[0])

    return run


def loosest(solver: Solver, truth: np.ndarray, within: float) -> float:
    """Of eight tolerances a decade."""
    tolerances = 10 ** -np.arange(3, 12, 0.125)
    return float(next(tolerance for tolerance in tolerances if error(solver(tolerance)(), truth) <= within))


def race(job: str, system: Any, flow: tuple[Any, ...], grid: Grid, T: float, targets: dict[str, float]) -> None:
    """Each side's error is from its own field at a tight tolerance, since the two splines end differently."""
    theirs = numbacs_field(flow[0], flow[1], grid, T)
    their_truth = theirs(TIGHT, TIGHT)
    solvers = {gradient: otdgen_solver(system, grid, T, gradient=gradient) for gradient in ("grid", "variational")}
    truths = {gradient: solver(TIGHT)() for gradient, solver in solvers.items()}
    # NumbaCS writes 0 on the border and for negative exponents, and holds a particle that leaves.
    unused = (their_truth == 0) | np.isnan(truths["grid"])
    for truth in (their_truth, truths["grid"]):
        truth[unused] = np.nan
    within = {"grid": error(theirs(DEFAULT_RTOL, DEFAULT_ATOL), their_truth), "variational": EXACT_WITHIN / T}
    tolerances = {gradient: loosest(solvers[gradient], truths[gradient], within[gradient]) for gradient in solvers}
    runs = [solvers[gradient](tolerance) for gradient, tolerance in tolerances.items()]
    other, *own = np.divide(best_seconds(lambda: theirs(DEFAULT_RTOL, DEFAULT_ATOL), *runs, budget=8), unused.size)
    for (gradient, tolerance), seconds in zip(tolerances.items(), own, strict=True):
        cells = verdict(other / seconds, targets[gradient]) if targets else [f"{other / seconds:.3g}×", ""]
        ours = f"{duration(seconds)} at {tolerance:.1e}"
        print_row(f"{job}, T = {T:g}", f"`{gradient}`", f"{within[gradient] * T:.1e}", duration(other), ours, *cells)


def main() -> None:
    columns = ["flow", "gradient", "error in FTLE × T", "NumbaCS's default", "otdgen", "ratio", "target"]
    print_header("Between neighbours, and on data: time for one point", columns)
    if not importlib.util.find_spec("numbacs"):
        print_row("skipped", "numbacs is not installed", "", "", "", "", "")
        return
    from numbacs.flows import get_predefined_flow

    data, inner = eddies(), {"x": np.linspace(14, 27, 131), "y": np.linspace(9, 17, 81)}
    race("sampled eddies", otdgen.velocity(data), numbacs_flow(data), inner, 30, {"grid": 3, "variational": 1})
    gyre = {"x": np.linspace(0, 2, 161), "y": np.linspace(0, 1, 81)}
    race("double_gyre", "double_gyre", get_predefined_flow("double_gyre"), gyre, 15, {})
