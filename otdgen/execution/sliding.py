"""The jobs behind `windows`: the trajectory, then its segments or the windows themselves, side by side."""

from dataclasses import replace

import numpy as np

from otdgen.engine.status import Status
from otdgen.execution import blas, memory, schedule
from otdgen.execution.job import Job
from otdgen.execution.points import Table
from otdgen.execution.schedule import Resources
from otdgen.methods.ftle import FtleTask
from otdgen.methods.singular import Singular, with_fixed_signs
from otdgen.methods.task import DOUBLE_BYTES, Arrays
from otdgen.methods.windows import Cuts, PathTask, can_multiply, multiply

# Segments pay where the windows cover the trajectory this many times, and this many segments have one length.
_LEAST_OVERLAP = 3
_LEAST_TOGETHER = 4
_MOST_SEGMENT_BYTES = 1 << 30
# A window that is integrated backward has left the trajectory if it ends this share of the trajectory's size from it.
_ASTRAY = 1e-3
# The relative error of a run's last exponent, in units of rtol. It leads once the gradient is inverted.
_FAST_DECAY_ERROR = 10


def slide(one: Job, times: np.ndarray, resources: Resources) -> tuple[Job, Arrays]:
    """From the FTLE job of the trajectory's starting point, to that of the windows and its arrays."""
    t0 = one.integrator.t0
    assert isinstance(t0, float)
    memory.check_output(one.task, one.n, len(times))
    cuts = Cuts.of(t0, times, one.task.span)
    states, causes = _path(one, cuts.offsets, resources)
    starts = states[cuts.starts]
    job = _from_states(one, starts, times)
    arrays = schedule.empty_arrays(job)
    remaining = np.ones(len(times), bool)
    if _sharing_pays(job, cuts):
        remaining = ~_from_segments(job, cuts, t0, states, resources, arrays)
    is_inverse = cuts.is_reversed and _is_full(job)
    if remaining.any():
        if is_inverse:
            ends = np.where(np.isnan(starts), np.nan, states[cuts.ends])
            found = _by_inverse(one, ends[remaining], t0 + cuts.offsets[cuts.ends[remaining]], resources)
        else:
            found = schedule.gather(_from_states(one, starts[remaining], times[remaining]), resources)
        for name, array in found.items():
            arrays[name][remaining] = array
    status = arrays["status"]
    if cuts.is_reversed and not is_inverse:
        size = np.fmax.reduce(np.abs(states), axis=None)
        distance = np.abs(arrays["state"] - states[cuts.ends]).max(axis=1)
        status[(status == Status.OK) & ~(distance <= _ASTRAY * size + one.integrator.atol)] = Status.INACCURATE
    for edges in (cuts.ends, cuts.starts) if is_inverse else (cuts.starts,):
        unreached = np.isnan(states[edges, 0]) & (causes[edges] != Status.OK)
        status[unreached] = causes[edges][unreached]
    return job, arrays | {"points": starts}


def _from_states(job: Job, states: np.ndarray, times: np.ndarray) -> Job:
    integrator = replace(job.integrator, t0=tuple(times.tolist()))
    return replace(job, points=Table(states, (len(times),), times), integrator=integrator)


def _is_full(job: Job) -> bool:
    return job.task.rank is None and job.task.components is None


def _by_inverse(one: Job, ends: np.ndarray, times: np.ndarray, resources: Resources) -> Arrays:
    """Windows that look back, from runs the other way: a dissipative trajectory cannot be followed backward."""
    assert isinstance(one.task, FtleTask)
    along = replace(_from_states(one, ends, times), task=replace(one.task, T=-one.task.T))
    arrays = schedule.gather(along, resources)
    arrays["exponents"] = -arrays["exponents"][:, ::-1]
    arrays["uncertainty"] += _FAST_DECAY_ERROR * one.integrator.rtol * np.abs(arrays["exponents"][:, 0])
    arrays["state"] = np.where(np.isnan(arrays["state"]), np.nan, ends)
    if one.task.vectors:
        rows = (arrays[name].swapaxes(1, 2)[:, ::-1] for name in ("left_vectors", "right_vectors"))
        arrays["right_vectors"], arrays["left_vectors"] = (each.swapaxes(1, 2) for each in with_fixed_signs(*rows))
    return arrays


def _path(one: Job, offsets: np.ndarray, resources: Resources) -> tuple[np.ndarray, np.ndarray]:
    """The state at each offset, and the status of the run that went for it."""
    states, causes = np.empty((len(offsets), one.n)), np.zeros(len(offsets), np.int8)
    origin = int(np.abs(offsets).argmin())
    states[origin] = one.batch(one.new_run()).points[0]
    for side in (np.arange(origin + 1, len(offsets)), np.arange(origin)[::-1]):
        if side.size:
            found = schedule.gather(replace(one, task=PathTask(None, offsets[side])), resources)
            states[side], causes[side] = found["state"][0], found["status"][0]
    return states, causes


def _sharing_pays(job: Job, cuts: Cuts) -> bool:
    """It depends on the job alone. A reduced run cannot share, since each window has its own U(t0)."""
    fits = 6 * DOUBLE_BYTES * job.n**2 * len(cuts.offsets) <= _MOST_SEGMENT_BYTES
    if not _is_full(job) or not fits:
        return False
    overlap, lengths = cuts.overlap(), np.abs(np.diff(cuts.offsets))
    together = np.count_nonzero(overlap) / len(cuts.segments_by_length())
    is_deep = overlap @ lengths >= _LEAST_OVERLAP * lengths[overlap > 0].sum()
    return bool(is_deep and (job.width == 1 or together >= _LEAST_TOGETHER))


def _from_segments(
    job: Job, cuts: Cuts, t0: float, states: np.ndarray, resources: Resources, arrays: Arrays
) -> np.ndarray:
    """Fill the arrays, and return the windows for which they hold: those whose segments all went well."""
    task, count = job.task, len(states) - 1
    assert isinstance(task, FtleTask)
    # A segment that is not used stays the identity.
    right, left = np.tile(np.eye(job.n), (2, count, 1, 1, 1))
    logs, uncertainty, good = np.zeros((count, 1, job.n)), np.zeros((count, 1)), np.zeros(count, bool)
    run = job.new_run()
    with blas.one_thread(job.n):
        for length, members in cuts.segments_by_length():
            piece = replace(task, T=np.array(length), vectors=True)
            pieces = replace(_from_states(job, states[members], t0 + cuts.offsets[members]), task=piece)
            found = piece.singular_of(run, pieces.batch(run), schedule.gather(pieces, resources))
            usable = (found.status == Status.OK) & can_multiply(found.logs[:, 0])
            good[members] = usable
            parts = (found.logs, found.right, found.left, found.uncertainty)
            for whole, part in zip((logs, right, left, uncertainty), parts, strict=True):
                whole[members[usable]] = np.asarray(part)[usable]
        segments = Singular(np.zeros(count, np.int8), logs, states[1:, None], right, left, uncertainty)
        products = replace(multiply(run, cuts, segments, task.vectors), states=states[cuts.ends, None])
        arrays.update(task.arrays_of(run, job.batch(run), products))
    return (cuts.sums(~good) == 0) & (arrays["status"] == Status.OK)
