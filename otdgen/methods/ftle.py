"""Finite-time Lyapunov exponents: full, reduced, refined or by differences."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen.engine import Batch, Form, Run
from otdgen.engine.status import RELIABLE, Status
from otdgen.methods import local
from otdgen.methods.differences import by_differences
from otdgen.methods.norms import Norm
from otdgen.methods.refine import block_size, refined, sweeps_that_pay
from otdgen.methods.singular import Singular, from_outcome, with_fixed_signs
from otdgen.methods.task import DOUBLE_BYTES, Arrays, Dimensions, Task

# Rounding leaves about 1e-16 in each logarithm, so one below this has lost half its digits.
_LEAST_CHANGE = 1e-9
_USUAL_SWEEPS = 20  # of a refinement, forward and backward together
_SCHEDULE_DOUBLES = 1000  # the recorded steps of a usual point


@dataclass(frozen=True)
class FtleTask(Task):
    kind = "ftle"
    T: np.ndarray
    refine: bool = False
    vectors: bool = False
    gradient: str = "variational"
    separation: float | None = None
    max_sweeps: int = 300

    @property
    def span(self) -> float:
        return float(self.T.ravel()[np.abs(self.T).argmax()])

    def settings(self) -> dict[str, Any]:
        return {
            "T": self.T.tolist(),
            "refine": self.refine,
            "vectors": self.vectors,
            "gradient": self.gradient,
            "separation": self.separation,
            "max_sweeps": self.max_sweeps,
        }

    def columns(self, n: int) -> int:
        if self.rank is None:
            return 3 * n if self.gradient == "differences" else self.size(n)
        if not self.refine:
            return self.rank
        return self.size(n) if self._paying_sweeps(n) < self.max_sweeps else 3 * block_size(self.rank)

    def _paying_sweeps(self, n: int) -> float:
        return sweeps_that_pay(self.size(n), self.rank, self._horizons[0]) if self.refine and self.rank else 0

    def coupled_columns(self) -> int:
        return (self.rank or 0) if self.gradient == "otd" else 0

    def work(self, n: int) -> float:
        if self.rank and self._paying_sweeps(n):
            return n * (1 + 3 * block_size(self.rank)) * abs(self.span) * _USUAL_SWEEPS
        return super().work(n)

    def point_bytes(self, n: int) -> int:
        if not self.refine and self.gradient != "differences":
            return super().point_bytes(n) + self.norm_bytes(n, self.T.size)
        columns = self.columns(n)
        return DOUBLE_BYTES * (8 * columns * (n + columns) + _SCHEDULE_DOUBLES) * self.T.size + self.norm_bytes(n, 1)

    def dimensions(self, n: int) -> Dimensions:
        history = {"T": len(self.T)} if self.T.ndim else {}
        index = {"index": self.rank or self.size(n)}
        outputs = {"exponents": history | index, "state": history | {"component": n}, "uncertainty": history}
        if self.refine or self.gradient == "differences":
            outputs["error"] = history | index
        if self.vectors:
            states = {"component": n} if self.components is None else {"observed": self.size(n)}
            outputs["right_vectors"] = outputs["left_vectors"] = history | states | index
        if self.may_end:
            outputs["elapsed"] = {}
        return outputs | {"status": {}}

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        norm = self.norm(run)
        modes = None if modes is None else norm.from_states(run, batch, modes)
        return self.arrays_of(run, batch, self._singular_values(run, norm, batch, modes, self._horizons[0]))

    @functools.cached_property
    def _horizons(self) -> tuple[np.ndarray, Any]:
        """Their distinct lengths, ascending, and where each of T is among those."""
        if not self.T.ndim:
            return np.abs(self.T[None]), 0
        return np.unique(np.abs(self.T), return_inverse=True)

    def arrays_of(self, run: Run, batch: Batch, found: Singular) -> Arrays:
        horizons, chosen = self._horizons
        lengths, whole = horizons, {"status": found.status}
        if self.may_end:
            elapsed = np.full((len(found.status), 1), horizons[-1]) if found.elapsed is None else found.elapsed
            lengths, whole["elapsed"] = np.minimum(horizons, elapsed), elapsed.max(axis=1)
        arrays = {"exponents": found.logs / lengths[..., None], "state": found.states}
        arrays["uncertainty"] = found.uncertainty / lengths
        if found.errors is not None:
            arrays["uncertainty"] += found.errors[..., 0] / lengths
            arrays["error"] = found.errors / lengths[..., None]
        if self.vectors:
            assert found.right is not None and found.left is not None
            norm = self.norm(run)
            starts = np.broadcast_to(batch.points[:, None], found.states.shape)
            right, left = with_fixed_signs(
                norm.to_states(run, batch, starts, found.right), norm.to_states(run, batch, found.states, found.left)
            )
            arrays["right_vectors"], arrays["left_vectors"] = right.swapaxes(-1, -2), left.swapaxes(-1, -2)
        _flag_brief_horizons(run, batch, found, horizons[0])
        return {name: array[:, chosen] for name, array in arrays.items()} | whole

    def singular_of(self, run: Run, batch: Batch, arrays: Arrays) -> Singular:
        """The inverse of `arrays_of`, for one horizon, with the vectors of all states."""
        norm, length = self.norm(run), abs(self.span)
        end = local.moved(run, batch, arrays["state"], length)
        right = norm.frame(run, batch).measure(arrays["right_vectors"].swapaxes(1, 2))
        left = norm.frame(run, end).measure(arrays["left_vectors"].swapaxes(1, 2))
        parts = (arrays["exponents"] * length, arrays["state"], right, left, arrays["uncertainty"] * length)
        return Singular(arrays["status"], *(part[:, None] for part in parts))

    def _singular_values(
        self, run: Run, norm: Norm, batch: Batch, modes: np.ndarray | None, horizons: np.ndarray
    ) -> Singular:
        if self.gradient == "differences":
            return Singular.history([by_differences(run, norm, batch, T, self.separation) for T in horizons])
        if self.refine and self.rank:
            return refined(run, norm, batch, modes, horizons, self.rank, self.max_sweeps, self.vectors)
        start_status = None
        if self.rank and modes is None:
            modes, start_status = norm.leading_modes(run, batch, self.rank)
        if self.gradient == "otd":
            run = replace(run, form=Form.MODES_AND_PHI)
        outcome = norm.integrate(run, batch, modes, horizons, vectors=self.vectors)
        if start_status is not None and start_status.any():
            unsettled = (start_status != Status.OK) & np.isin(outcome.status, RELIABLE)
            outcome.status[unsettled] = start_status[unsettled]
        return from_outcome(outcome, modes)


def _flag_brief_horizons(run: Run, batch: Batch, found: Singular, horizon: float) -> None:
    """Those over which nothing moves beyond rounding, although L is not zero."""
    small = np.abs(found.logs[:, 0]) < _LEAST_CHANGE
    if not np.count_nonzero(small):
        return
    still = small.all(axis=1)
    travel = np.abs(found.states[:, 0] - batch.points).max(axis=1)
    still &= (found.status == Status.OK) & (travel <= _LEAST_CHANGE * np.abs(batch.points).max(axis=1))
    suspects = batch[still]
    count, n = suspects.points.shape
    probe = np.broadcast_to(np.random.default_rng(0).standard_normal(n), (count, 1, n))

    def change(states: np.ndarray) -> np.ndarray:
        return horizon * np.abs(local.images(run, replace(suspects, points=states), probe)).max(axis=(1, 2))

    here = change(suspects.points)
    # A quiet corner of a lively system, such as the far field of a vortex, does not make the horizon brief.
    anywhere = np.fmax(here, np.fmax(change(suspects.points / 2), change(suspects.points / 1000)))
    found.status[np.flatnonzero(still)[(here > 0) & (anywhere < _LEAST_CHANGE)]] = Status.INACCURATE
