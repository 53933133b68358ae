"""The OTD modes along a trajectory, their reduced operator and its growth rates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdgen import engine
from otdgen.engine import Batch, Form, Run
from otdgen.engine.status import Status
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


def reduced_operator(modes: np.ndarray, images: np.ndarray) -> tuple[Arrays, Dimensions]:
    """UᵀL U and the eigenpairs of its symmetric part, from U and L U, each (times, n, r)."""
    times, n, rank = modes.shape
    with np.errstate(all="ignore"):
        operator = modes.swapaxes(1, 2) @ images
    reached = np.isfinite(operator).all(axis=(1, 2))
    rates = np.full((times, rank), np.nan)
    turns = np.full((times, rank, rank), np.nan)
    rates[reached], turns[reached] = np.linalg.eigh((operator + operator.swapaxes(1, 2))[reached] / 2)
    ranked = (modes @ turns[:, :, ::-1]).swapaxes(1, 2)
    arrays = {
        "operator": operator,
        "growth_rates": rates[:, ::-1],
        "ranked_modes": with_fixed_signs(ranked, ranked)[0].swapaxes(1, 2),
    }
    dimensions = {
        "operator": {"time": times, "index": rank, "column": rank},
        "growth_rates": {"time": times, "index": rank},
        "ranked_modes": {"time": times, "component": n, "index": rank},
    }
    return arrays, dimensions
