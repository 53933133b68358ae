"""What is computed for a batch of points. A task is small and picklable, so that it can travel to a worker."""

from dataclasses import dataclass, replace

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Form, Run
from otdgen.engine.status import Status
from otdgen.methods.differences import by_differences
from otdgen.methods.refine import block_size, refined
from otdgen.methods.singular import Singular, from_outcome, with_fixed_signs

Arrays = dict[str, np.ndarray]
Dimensions = dict[str, dict[str, int]]  # for each output, its named axes after those of the points

_SPECTRUM_BLOCKS = 20
_BRIEFEST = 1e-9


@dataclass(frozen=True)
class FtleTask:
    T: np.ndarray
    rank: int | None
    refine: bool
    vectors: bool
    gradient: str
    separation: float
    max_sweeps: int

    @property
    def span(self) -> float:
        """The longest horizon, with its sign."""
        return float(self.T.ravel()[np.abs(self.T).argmax()])

    def columns(self, n: int) -> int:
        """How many are integrated at once."""
        if self.rank is None:
            return 3 * n if self.gradient == "differences" else n
        return min(n, 3 * block_size(self.rank)) if self.refine else self.rank

    def dimensions(self, n: int) -> Dimensions:
        history = {"T": len(self.T)} if self.T.ndim else {}
        index = {"index": self.rank or n}
        outputs = {"exponents": history | index, "state": history | {"component": n}}
        if self.refine or self.gradient == "differences":
            outputs["error"] = history | index
        if self.vectors:
            outputs["right_vectors"] = outputs["left_vectors"] = history | {"component": n} | index
        return outputs | {"status": {}}

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        horizons, order = np.unique(np.abs(self.T), return_inverse=True)
        found = self._singular_values(run, batch, modes, horizons)
        arrays = {"exponents": found.logs / horizons[:, None], "state": found.states}
        if found.errors is not None:
            arrays["error"] = found.errors / horizons[:, None]
        if self.vectors:
            assert found.right is not None and found.left is not None
            right, left = with_fixed_signs(found.right, found.left)
            arrays["right_vectors"], arrays["left_vectors"] = right.swapaxes(-1, -2), left.swapaxes(-1, -2)
        # Rounding leaves about 1e-16 in each logarithm, however little the gradient has moved from the identity.
        drowned = ((horizons < _BRIEFEST) & (np.abs(found.logs).max(axis=-1) < _BRIEFEST)).any(axis=1)
        found.status[drowned & (found.status == Status.OK)] = Status.INACCURATE
        chosen = order.ravel() if self.T.ndim else 0
        return {name: array[:, chosen] for name, array in arrays.items()} | {"status": found.status}

    def _singular_values(self, run: Run, batch: Batch, modes: np.ndarray | None, horizons: np.ndarray) -> Singular:
        if self.gradient == "differences":
            return Singular.history([by_differences(run, batch, T, self.separation) for T in horizons])
        if self.refine and self.rank:
            return refined(run, batch, modes, horizons, self.rank, self.max_sweeps)
        start_status = None
        if self.rank and modes is None:
            modes, start_status = engine.leading_modes(run, batch, self.rank)
        if self.gradient == "otd":
            run = replace(run, form=Form.MODES_AND_PHI)
        outcome = engine.integrate(run, batch, modes, horizons, vectors=self.vectors)
        if start_status is not None:
            np.copyto(outcome.status, start_status, where=outcome.status == Status.OK)
        return from_outcome(outcome, modes)


@dataclass(frozen=True)
class SpectrumTask:
    T: float
    transient: float
    rank: int | None

    @property
    def span(self) -> float:
        return self.T + float(np.copysign(self.transient, self.T))

    def columns(self, n: int) -> int:
        return self.rank or n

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


@dataclass(frozen=True)
class OtdTask:
    offsets: np.ndarray  # of the times from t0: all of one sign, and only the first can be 0
    rank: int

    @property
    def span(self) -> float:
        return float(self.offsets[-1]) or 1.0

    def columns(self, n: int) -> int:
        return self.rank

    def dimensions(self, n: int) -> Dimensions:
        time = {"time": len(self.offsets)}
        return {"state": time | {"component": n}, "modes": time | {"component": n, "index": self.rank}, "status": {}}

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        status = np.zeros(len(batch.points), np.int8)
        if modes is None:
            modes, status = engine.leading_modes(run, batch, self.rank)
            modes = with_fixed_signs(modes, modes)[0]
        at_start = int(self.offsets[0] == 0)
        states, all_modes = batch.points[:, None][:, :at_start], modes[:, None][:, :at_start]
        if later := np.abs(self.offsets[at_start:]).tolist():
            outcome = engine.integrate(replace(run, form=Form.MODES), batch, modes, np.array(later), vectors=True)
            assert outcome.left is not None
            status = np.where(outcome.status == Status.OK, status, outcome.status)
            states = np.concatenate([states, outcome.states], axis=1)
            all_modes = np.concatenate([all_modes, outcome.left], axis=1)
        return {"state": states, "modes": all_modes.swapaxes(-1, -2), "status": status}


Task = FtleTask | SpectrumTask | OtdTask
