"""Moves the points that an explicit stepper has found stiff over to the stiff one.

Each starts again with its whole analysis. So its result is that of method="stiff", whatever its neighbours are, and
no sweep meets the steps of another method.
"""

from dataclasses import replace

import numpy as np

from otdgen.engine import Batch, Run
from otdgen.engine.status import Status
from otdgen.methods.task import Arrays, Task

_OUT_OF_STEPS = (Status.STIFF, Status.MAX_STEPS, Status.STEP_TOO_SMALL)


def compute(task: Task, run: Run, batch: Batch, modes: np.ndarray | None) -> Arrays:
    watchful = run.watching_for_stiffness()
    arrays = task.compute(watchful, batch, modes)
    if not np.count_nonzero(arrays["status"]) or watchful.switch is None:
        return arrays
    stiff = np.flatnonzero(arrays["status"] == Status.STIFF)
    if not len(stiff):
        return arrays

    def repeat(run: Run, points: np.ndarray) -> Arrays:
        return task.compute(run, batch[points], None if modes is None else modes[points])

    run.progress[0] = len(batch.points) - len(stiff)
    quiet = replace(run, progress=np.zeros(1))
    moved = repeat(replace(quiet, method="stiff"), stiff)
    arrays = _replaced(arrays, stiff, moved)
    # Stiffness may give way to fast motion, which the explicit method follows better.
    failed = stiff[np.isin(moved["status"], _OUT_OF_STEPS)]
    if len(failed):
        explicit = repeat(quiet, failed)
        finished = ~np.isin(explicit["status"], _OUT_OF_STEPS)
        arrays = _replaced(arrays, failed[finished], {name: array[finished] for name, array in explicit.items()})
    return arrays


def _replaced(arrays: Arrays, points: np.ndarray, others: Arrays) -> Arrays:
    copies = {name: array.copy() for name, array in arrays.items()}
    for name, array in copies.items():
        array[points] = others[name]
    return copies
