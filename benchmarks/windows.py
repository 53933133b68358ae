"""Windows that overlap by 90%, against separate runs."""

import numpy as np

import otdgen
from benchmarks.method import best_seconds, duration, lorenz96_points, print_header, print_row, verdict

WINDOWS = 400


def race(name: str, point: np.ndarray, T: float) -> None:
    module, times = otdgen.build(name), np.arange(WINDOWS) * T / 10

    def shared() -> otdgen.FtleResult:
        return otdgen.windows(module, point, times, T, threads=1)

    starts = shared().points

    def one_by_one() -> list[otdgen.FtleResult]:
        return [otdgen.ftle(module, start, T, t0=t0, threads=1) for start, t0 in zip(starts, times, strict=True)]

    def together() -> otdgen.FtleResult:
        """The best that can be done without sharing: all windows in one call. Their starts come free here."""
        return otdgen.ftle(module, starts, T, threads=1)

    difference = np.percentile(np.abs(shared().exponents - together().exponents), 99)
    ours, apart, batched = best_seconds(shared, one_by_one, together, budget=8)
    cells = [*verdict(apart / ours, 3), f"{batched / ours:.2g}×", f"{difference:.0e}"]
    print_row(f"{name}, T = {T:g}", duration(ours), *cells)


def main() -> None:
    columns = ["job", "windows", "against a call for each", "target", "against one call for all", "difference"]
    print_header(f"{WINDOWS} windows that overlap by 90%", columns)
    race("lorenz63", np.array([1.0, 1, 20]), 5)
    race("charney_devore", np.array([1.14, 0, 0, -0.91, 0, 0]), 100)
    race("lorenz96", lorenz96_points(40, 1)[0], 4)
