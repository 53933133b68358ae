"""Long-time Lyapunov exponents, with their standard errors and the Kaplan–Yorke dimension."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Run
from otdgen.methods.task import Arrays, Dimensions, Task

_SPECTRUM_BLOCKS = 20


@dataclass(frozen=True)
class SpectrumTask(Task):
    kind = "spectrum"
    T: float
    transient: float

    @property
    def span(self) -> float:
        return self.T + float(np.copysign(self.transient, self.T))

    def settings(self) -> dict[str, Any]:
        return {"T": self.T, "transient": self.transient}

    def dimensions(self, n: int) -> Dimensions:
        index = {"index": self.rank or n}
        return {"exponents": index, "error": index, "dimension": {}, "state": {"component": n}, "status": {}}

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        count, n = batch.points.shape
        if self.rank:
            # Generic, so that no invariant subspace can hold them.
            start = np.linalg.qr(np.random.default_rng(0).standard_normal((n, self.rank)))[0].T
            modes = np.broadcast_to(start, (count, *start.shape))
        edges = self.transient + np.linspace(0, abs(self.T), _SPECTRUM_BLOCKS + 1)
        outcome = engine.integrate(run, batch, modes, edges[edges > 0], every_state=False)
        logs = outcome.logs if self.transient else np.concatenate([0 * outcome.logs[:, :1], outcome.logs], axis=1)
        # A contiguous row per exponent, so that NumPy sums it in the same order for any number of points.
        rates = np.ascontiguousarray((np.diff(logs, axis=1) / np.diff(edges)[:, None]).swapaxes(1, 2))
        order = np.argsort(-rates.mean(axis=2), axis=1, kind="stable")
        rates = np.take_along_axis(rates, order[:, :, None], axis=1)
        exponents = rates.mean(axis=2)
        return {
            "exponents": exponents,
            "error": rates.std(axis=2, ddof=1) / np.sqrt(_SPECTRUM_BLOCKS),
            "dimension": kaplan_yorke(exponents, complete=exponents.shape[1] == n),
            "state": np.where(np.isnan(exponents[:, :1]), np.nan, outcome.states[:, 0]),
            "status": outcome.status,
        }


def kaplan_yorke(exponents: np.ndarray, complete: bool) -> np.ndarray:
    """For rows of descending exponents. NaN where only the leading ones are known, and their sum is not negative."""
    count, k = exponents.shape
    sums = np.concatenate([np.zeros((count, 1)), np.cumsum(exponents, axis=1)], axis=1)
    growing, rows = (sums[:, 1:] >= 0).sum(axis=1), np.arange(count)
    with np.errstate(divide="ignore", invalid="ignore"):
        dimension = growing + sums[rows, growing] / np.abs(exponents[rows, np.minimum(growing, k - 1)])
    return np.where(growing < k, dimension, k if complete else np.nan)
