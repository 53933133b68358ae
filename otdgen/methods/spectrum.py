"""Long-time Lyapunov exponents, with their standard errors and the Kaplan–Yorke dimension."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen.engine import Batch, Outcome, Run
from otdgen.engine.status import Status
from otdgen.methods import local
from otdgen.methods.norms import Norm
from otdgen.methods.task import DOUBLE_BYTES, Arrays, Dimensions, Task

_PARTS = 20
# The ends of the parts, as shares of T. They are a little uneven: parts in step with a cycle would hide its swing.
_EDGES = (np.arange(_PARTS + 1) + 0.1 * np.sin(np.arange(_PARTS + 1) ** 2) * (np.arange(_PARTS + 1) < _PARTS)) / _PARTS
# A change of growth is real beyond this many standard errors, and matters beyond this much in a logarithm.
_SIGNIFICANT = 5
_NEGLIGIBLE = 0.01
_GONE_RATE = -1e100  # stands for -inf while the means are taken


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

    def point_bytes(self, n: int) -> int:
        return super().point_bytes(n) + DOUBLE_BYTES * _PARTS * n + self.norm_bytes(n, _PARTS)

    def dimensions(self, n: int) -> Dimensions:
        index = {"index": self.rank or n}
        outputs = {"exponents": index, "error": index, "dimension": {}, "state": {"component": n}}
        return outputs | ({"elapsed": {}} if self.may_end else {}) | {"status": {}}

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        # An average over a long time forgives a small error in the gradient, but not one as large as the gradient.
        run = replace(run, allowed_loss=1.0)
        norm, edges = self.norm(run), abs(self.T) * _EDGES
        if run.is_map:
            edges = np.unique(edges.round())
        columns = None if self.rank is None else generic_columns(len(batch.points), self.rank, norm.size)
        horizons = self.transient + edges
        outcome = norm.integrate(run, batch, columns, horizons[horizons > 0])
        logs = outcome.logs if self.transient else _from_zero(outcome)
        if self.transient:
            with np.errstate(invalid="ignore"):
                self._forget_transient(run, norm, batch, columns, outcome, edges)
        growth, lengths = _growth(logs), np.diff(edges)
        if run.has_jumps:
            lengths = np.diff(np.minimum(horizons, outcome.elapsed[:, None]))[:, None]  # cut short by a stop
        if (gone := np.isneginf(logs[:, -1])).any():
            growth = np.where(gone[:, :, None], _GONE_RATE * lengths, growth)
        order = np.argsort(-growth.sum(axis=2), axis=1, kind="stable")
        growth = np.take_along_axis(growth, order[:, :, None], axis=1)
        exponents, errors = _mean_rate(growth, lengths)
        sum_errors = _mean_rate(growth.cumsum(axis=1), lengths)[1]
        # The parts cannot show the error of the integration, which is the same in each.
        doubts = 2 * sum_errors + (10 * run.rtol / abs(self.span)) * outcome.attempts[:, None]
        gone = exponents < _GONE_RATE / 2
        return ({"elapsed": outcome.elapsed} if self.may_end else {}) | {
            "exponents": np.where(gone, -np.inf, exponents),
            "error": np.where(gone, 0, errors),
            "dimension": kaplan_yorke(exponents, doubts, complete=exponents.shape[1] == norm.size),
            "state": np.where(np.isnan(outcome.logs[:, -1, :1]), np.nan, outcome.states[:, -1]),
            "status": outcome.status,
        }

    def _forget_transient(
        self, run: Run, norm: Norm, batch: Batch, columns: np.ndarray | None, outcome: Outcome, edges: np.ndarray
    ) -> None:
        """Repeat, from the end of the transient, the points whose vectors it has left pointing the wrong way.

        The transient usually turns the vectors toward the directions that grow most, which speeds up the averages.
        But it may favour others, and the right ones then need a part of T, or more than all of it, to catch up.
        """
        settled = local.moved(run, batch, outcome.states[:, 0], self.transient)
        volumes = outcome.logs.cumsum(axis=2)[:, :, : norm.size - 1]  # that of all n does not depend on the vectors
        # A direction that the transient has taken away may be there for its end state.
        stale = _speeds_up(volumes, edges) | np.isneginf(outcome.logs[:, 0, -1])
        parts = len(edges) - 1
        if columns is not None and columns.shape[1] < norm.size and parts > 1:
            half = min(math.ceil(parts / 2 * self.transient / abs(self.T)), parts // 2)
            fresh = norm.integrate(run, settled, columns, edges[[half, 2 * half]], vectors=True)
            assert fresh.left is not None
            lead = np.diff(fresh.logs.cumsum(axis=2), axis=1)[:, 0] - (volumes[:, 2 * half] - volumes[:, half])
            scatter = _mean_rate(_growth(volumes), np.diff(edges))[1] * abs(self.T) * math.sqrt(half / parts)
            stale |= (lead > _NEGLIGIBLE + _SIGNIFICANT * scatter).any(axis=1)
            columns = fresh.left[:, 1]
        stale &= outcome.status == Status.OK
        if stale.any():
            again = norm.integrate(run, settled[stale], None if columns is None else columns[stale], edges[1:])
            outcome.logs[stale] = _from_zero(again)
            outcome.states[stale, 1:] = again.states
            outcome.status[stale] = again.status
            outcome.elapsed[stale] = self.transient + again.elapsed


def generic_columns(count: int, rank: int, size: int) -> np.ndarray:
    """Orthonormal, the same for every point, and in no invariant subspace."""
    columns = np.linalg.qr(np.random.default_rng(0).standard_normal((size, rank)))[0].T
    return np.broadcast_to(columns, (count, rank, size))


def _from_zero(outcome: Outcome) -> np.ndarray:
    return np.concatenate([np.zeros_like(outcome.logs[:, :1]), outcome.logs], axis=1)


def _growth(logs: np.ndarray) -> np.ndarray:
    """Over each part, as (count, k, parts): contiguous, so that NumPy sums alike for any number of points."""
    with np.errstate(invalid="ignore"):
        return np.ascontiguousarray(np.diff(logs, axis=1).swapaxes(1, 2))


def _mean_rate(growth: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With its standard error, which takes two parts or more."""
    total, parts = lengths.sum(axis=-1), np.count_nonzero(lengths, axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = growth.sum(axis=-1) / total
        squares = ((growth - mean[..., None] * lengths) ** 2).sum(axis=-1)
        return mean, np.sqrt(squares * parts / np.where(parts > 1, parts - 1, np.nan)) / total


def _speeds_up(volumes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Whether the growth of a volume steps up at some edge, by far more than its scatter on either side."""
    times, total, parts = edges[1:-1], edges[-1], len(edges) - 1
    growth = _growth(volumes)
    mean, error = _mean_rate(growth, np.diff(edges))
    lag = mean[..., None] * times - growth.cumsum(axis=-1)[..., :-1]
    # The share of the scatter that two rates in place of one would explain, and what would be left.
    explained = (lag / total) ** 2 * (total / times) * (total / (total - times)) / (parts - 1)
    left = error[..., None] ** 2 - explained
    return ((lag > _NEGLIGIBLE) & (explained * (parts - 2) > _SIGNIFICANT**2 * left)).any(axis=(1, 2))


def kaplan_yorke(exponents: np.ndarray, doubts: np.ndarray, complete: bool) -> np.ndarray:
    """For rows of descending exponents. NaN where only the leading ones are known, and their sum is not negative.

    The formula jumps where a leading exponent is zero, as on a cycle or a torus. So leading sums that are within
    their `doubts` of zero count as zero, if the next exponent stands clear of them. That of a slow spiral does not.
    """
    count, k = exponents.shape
    sums = np.cumsum(exponents, axis=1)
    neutral = np.logical_and.accumulate(np.abs(sums) <= doubts, axis=1)
    rows, last = np.arange(count), np.maximum(neutral.sum(axis=1) - 1, 0)
    gaps = exponents[rows, last] - exponents[rows, np.minimum(last + 1, k - 1)]
    sums[neutral & ((last == k - 1) | (gaps > doubts[rows, last]))[:, None]] = 0
    growing = (sums >= 0).sum(axis=1)
    excess = np.where(growing > 0, sums[rows, growing - 1], 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        dimension = growing + excess / np.abs(exponents[rows, np.minimum(growing, k - 1)])
    return np.where(growing < k, dimension, k if complete else np.nan)
