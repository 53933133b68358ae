"""Windows along one trajectory. Their ends cut it into segments, and each window's gradient is a product of those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Run
from otdgen.engine.repeats import is_doubtful
from otdgen.engine.status import Status
from otdgen.methods.singular import Singular
from otdgen.methods.task import Arrays, Dimensions, Task

# Times that differ by no more than this many units in the last place are one. numpy.arange adds one for each time,
# which is forgiven up to this share of a window.
_SAME_TIME_ULPS = 16
_SAME_TIME_SHARE = 1e-10
# The logarithm of the largest condition number of one factor, which costs a product as many digits.
_FACTOR_SPREAD = 9
_MOST_FACTORS = 200  # of one segment
_MOST_CANCELLATION = 4096  # of one segment's stretching by the next, as a factor on the tolerance
_WIDEST_LOG = 700  # that a double can hold


@dataclass(frozen=True)
class PathTask(Task):
    """The state alone."""

    kind = "path"
    offsets: np.ndarray  # of the times from t0: all of one sign, and moving away from 0

    @property
    def span(self) -> float:
        return float(self.offsets[-1])

    def settings(self) -> dict[str, Any]:
        return {}

    def columns(self, n: int) -> int:
        return 0

    def dimensions(self, n: int) -> Dimensions:
        return {"state": {"time": len(self.offsets), "component": n}, "status": {}}

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        count, n = batch.points.shape
        outcome = engine.integrate(run, batch, np.empty((count, 0, n)), np.abs(self.offsets))
        return {"state": outcome.states, "status": outcome.status}


@dataclass(frozen=True)
class Cuts:
    """Where the windows begin and end. Segment i runs from edge i to the next, the way that the trajectory goes."""

    offsets: np.ndarray  # of the edges from t0
    starts: np.ndarray  # the edge of each window
    ends: np.ndarray
    resolution: float

    @classmethod
    def of(cls, t0: float, times: np.ndarray, T: float) -> "Cuts":
        direction = np.sign(times[-1] - t0) or np.sign(T)
        ulp = float(np.spacing(max(abs(t0), np.abs(times).max()) + abs(T)))
        resolution = _SAME_TIME_ULPS * ulp + min(len(times) * ulp, _SAME_TIME_SHARE * abs(T))
        elapsed, edges = _distinct(direction * np.concatenate([[0], times - t0, times - t0 + T]), resolution)
        elapsed[edges[0]] = 0
        return cls(direction * elapsed, edges[1 : 1 + len(times)], edges[1 + len(times) :], resolution)

    @property
    def is_reversed(self) -> bool:
        """Whether the windows look back along the trajectory."""
        return bool(self.ends[0] < self.starts[0])

    @property
    def ranges(self) -> np.ndarray:
        """The first segment of each window, and the one after its last."""
        return np.sort(np.column_stack([self.starts, self.ends]), axis=1)

    def overlap(self) -> np.ndarray:
        """How many windows hold each segment."""
        opened, closed = (np.bincount(edges, minlength=len(self.offsets)) for edges in self.ranges.T)
        return np.cumsum(opened - closed)[:-1]

    def segments_by_length(self) -> list[tuple[float, np.ndarray]]:
        """Those that some window holds. The segments of one length can be integrated together."""
        used, lengths = np.flatnonzero(self.overlap()), np.diff(self.offsets)
        _, groups = _distinct(lengths[used], self.resolution)
        order = np.argsort(groups, kind="stable")
        parts = np.split(used[order], np.flatnonzero(np.diff(groups[order])) + 1)
        return [(float(lengths[part].mean()), part) for part in parts]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over the segments of each window."""
        running = np.concatenate([[0], np.cumsum(values)])
        return np.diff(running[self.ranges], axis=1)[:, 0]

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Over the segments of each window."""
        return np.maximum.reduceat(np.append(values, 0), self.ranges.ravel())[::2]


def _distinct(values: np.ndarray, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """As numpy.unique with its inverse, for values that may be a rounding error apart."""
    order = np.argsort(values, kind="stable")
    is_new = np.concatenate([[True], np.diff(values[order]) > resolution])
    inverse = np.empty(len(values), np.int64)
    inverse[order] = np.cumsum(is_new) - 1
    return values[order][is_new], inverse


def can_multiply(logs: np.ndarray) -> np.ndarray:
    """The segments whose singular values are near enough to each other. Those of a stiff system are not."""
    with np.errstate(invalid="ignore"):
        return logs[:, 0] - logs[:, -1] <= _MOST_FACTORS * _FACTOR_SPREAD


def multiply(run: Run, cuts: Cuts, segments: Singular, vectors: bool) -> Singular:
    """The SVD of each window, from that of each segment. The states mean nothing.

    A window whose segments cancel so much that their errors would show is INACCURATE.
    """
    assert segments.right is not None and segments.left is not None
    logs, right, left = segments.logs[:, 0], segments.right[:, 0], segments.left[:, 0]
    ranges, centres = cuts.ranges, (logs[:, 0] + logs[:, -1]) / 2
    shifts, logs = cuts.sums(centres), logs - centres[:, None]
    if cuts.is_reversed:
        # The inverse of the forward gradient, since a dissipative trajectory cannot be integrated backward.
        ranges, shifts = len(logs) - ranges[:, ::-1], -shifts
        logs, right, left = -logs[::-1], left[::-1], right[::-1]
    factors, firsts = _well_conditioned(logs, right, left)
    found = engine.decompose_products(run, factors, firsts[ranges], vectors)
    found.logs[...] += shifts[:, None, None]

    # As for one run, the doubt about a segment grows with all the stretching, up to the size of the logarithm itself.
    stretching = np.maximum(-found.logs[:, 0, -1] if cuts.is_reversed else found.logs[:, 0, 0], 0)
    own, doubts = np.maximum(segments.logs[:, 0, 0], 0), segments.uncertainty[:, 0]
    drift = cuts.largest(doubts * np.exp(-own)) * np.exp(np.minimum(stretching, _WIDEST_LOG))
    loss = found.loss[:, 0]
    uncertainty = cuts.sums(doubts) + np.minimum(drift, np.maximum(stretching, 1)) + loss
    cancelled = 2 * cuts.largest(own) - stretching
    is_lost = is_doubtful(loss, run.rtol, run.allowed_loss)
    found.status[is_lost | (cancelled > np.log(_MOST_CANCELLATION))] = Status.INACCURATE
    return Singular(found.status, found.logs, found.states, found.right, found.left, uncertainty[:, None])


def _well_conditioned(logs: np.ndarray, right: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each segment as the transposes of one or more factors, and the place of each segment's first."""
    pieces = 1 + (np.ptp(logs, axis=1) // _FACTOR_SPREAD).astype(np.int64)
    firsts = np.concatenate([[0], np.cumsum(pieces)])
    sizes = np.exp(logs / pieces[:, None])
    factors = np.repeat(sizes, pieces, axis=0)[:, None] * np.eye(logs.shape[1])
    factors[firsts[:-1]] = right.swapaxes(1, 2) * sizes[:, None]
    factors[firsts[1:] - 1] = factors[firsts[1:] - 1] @ left
    return factors, firsts
