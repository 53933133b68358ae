"""The OTD modes along a trajectory, their reduced operator and its growth rates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Form, Run
from otdgen.engine.status import Status
from otdgen.methods import local, strain
from otdgen.methods.frames import Frame, gram_schmidt
from otdgen.methods.singular import with_fixed_signs
from otdgen.methods.task import Arrays, Dimensions, Task


@dataclass(frozen=True)
class OtdTask(Task):
    kind = "otd"
    rank: int
    times: np.ndarray
    offsets: np.ndarray  # of the times from t0: all of one sign, and only the first can be 0

    @property
    def span(self) -> float:
        return float(self.offsets[-1]) or 1.0

    def settings(self) -> dict[str, Any]:
        return {"times": self.times.tolist()}

    def coupled_columns(self) -> int:
        return self.rank

    def dimensions(self, n: int) -> Dimensions:
        time, index = {"time": len(self.offsets)}, {"index": self.rank}
        modes = time | {"component": n} | index
        return {
            "state": time | {"component": n},
            "modes": modes,
            "status": {},
            "operator": time | index | {"column": self.rank},
            "growth_rates": time | index,
            "ranked_modes": modes,
        }

    def compute(self, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
        norm = self.norm(run)
        start = norm.frame(run, batch)
        batch = replace(batch, points=np.where(start.good[:, None], batch.points, np.nan))
        status = np.zeros(len(batch.points), np.int8)
        if modes is None:
            modes, status = norm.leading_modes(run, batch, self.rank)
            modes = start.lift(modes)
            modes = with_fixed_signs(modes, modes)[0]
        elif self.has_metric:
            modes = start.lift(norm.from_states(run, batch, modes))
        # The engine's modes are orthonormal in the plain sense. `triangle` gives ours as combinations of them.
        basis, triangle = gram_schmidt(modes) if self.has_metric else (modes, None)
        states, all_modes, failure = self._follow(run, batch, basis)

        places = local.along(run, batch, states, np.abs(self.offsets))
        frame = norm.frame(run, places)
        rows = all_modes if triangle is None else triangle[:, None] @ all_modes
        rows = rows.reshape(-1, *rows.shape[2:])
        if self.has_metric:
            rows = _nearest_orthonormal(frame, rows)
            lost = np.isnan(rows).reshape(len(status), -1).any(axis=1)
            failure[lost & (failure == Status.OK)] = Status.NOT_FINITE
        arrays = _ranked(frame.lift(rows), strain.operator(run, places, frame, rows))
        arrays = {name: array.reshape(*states.shape[:2], *array.shape[1:]) for name, array in arrays.items()}
        return arrays | {"state": states, "status": np.where(failure == Status.OK, status, failure)}

    def _follow(self, run: Run, batch: Batch, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The states and the modes at the times, and the status."""
        at_start = int(self.offsets[0] == 0)
        states, first_modes = batch.points[:, None][:, :at_start], modes[:, None][:, :at_start]
        later = np.abs(self.offsets[at_start:])
        if not later.size:
            return states, first_modes, np.zeros(len(states), np.int8)
        outcome = engine.integrate(replace(run, form=Form.MODES), batch, modes, later, vectors=True)
        assert outcome.left is not None
        return np.hstack([states, outcome.states]), np.hstack([first_modes, outcome.left]), outcome.status


def _nearest_orthonormal(frame: Frame, vectors: np.ndarray) -> np.ndarray:
    """Coordinates in the frame, for the orthonormal basis of their span that is nearest to the vectors."""
    rows = frame.measure(vectors)
    reached = frame.good & np.isfinite(rows).all(axis=(1, 2))
    turn, _, basis = np.linalg.svd(rows[reached], full_matrices=False)
    rows[reached], rows[~reached] = turn @ basis, np.nan
    return rows


def _ranked(modes: np.ndarray, operator: np.ndarray) -> Arrays:
    """The eigenpairs of the operator's symmetric part, for modes (times, r, n)."""
    reached = np.isfinite(operator).all(axis=(1, 2))
    rates = np.full(operator.shape[:2], np.nan)
    turns = np.full(operator.shape, np.nan)
    rates[reached], turns[reached] = np.linalg.eigh((operator + operator.swapaxes(1, 2))[reached] / 2)
    ranked = turns[:, :, ::-1].swapaxes(1, 2) @ modes
    return {
        "modes": modes.swapaxes(1, 2),
        "operator": operator,
        "growth_rates": rates[:, ::-1],
        "ranked_modes": with_fixed_signs(ranked, ranked)[0].swapaxes(1, 2),
    }
