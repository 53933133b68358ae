"""The compiled engine as Python sees it: sizes the arrays, and calls it. Columns are (count, k, n) here."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from otdgen.engine.compiled import Form, StepperFactory, load
from otdgen.engine.outcome import Outcome, empty_outcome
from otdgen.engine.patches import patches_of
from otdgen.engine.repeats import settle
from otdgen.engine.smooth_modes import Strain, smooth_modes
from otdgen.engine.steppers import EXPLICIT, STEPPERS
from otdgen.engine.switching import Switch, stiff_stepper, switch_for
from otdgen.runtime.interface import Binding, Layout, Model

# Verner's weights exceed 100, so below this tolerance his pair loses more to rounding than it gains.
_VERNER_ROUNDING = 5e-13


class CancelledError(Exception):
    """The run was told to stop, and its outputs are incomplete."""


@dataclass(frozen=True)
class Run:
    """What all the points of a call share."""

    model: Model
    parameters: Mapping[str, Any]
    kernel: int
    lanes: int
    layout: Layout
    scalars: np.ndarray
    t0: float
    direction: float
    method: str  # "auto", "stiff", or one of STEPPERS
    rtol: float
    atol: float
    max_step: float  # the step itself, if the method is not adaptive
    max_steps: int
    form: Form = Form.TANGENTS
    minds_rounding: bool = False  # whatever the tolerance
    allowed_loss: float = 1e-4  # in the logarithm of a singular value, before a point is repeated
    wanted: int | None = None  # how many of the leading singular values matter, if not all
    may_switch: bool = False  # whether "auto" ends a point as STIFF as soon as a stiff stepper would be faster
    threads: int = 1  # that one trajectory may use
    cancelled: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))  # set from another thread
    progress: np.ndarray = field(default_factory=lambda: np.zeros(1))  # points done in the current call
    on_poll: Callable[[], None] = lambda: None  # called now and then during a long call
    raised: list[BaseException] = field(default_factory=list)  # by a signal handler, or in any thread of the run

    @functools.cached_property
    def engine(self) -> Any:
        return load("engine", self.lanes)

    @functools.cached_property
    def stepper_name(self) -> str:
        if self.method not in ("auto", "stiff"):
            return self.method
        usual = self.model.description["stepper"]
        if self.method == "stiff" and usual in EXPLICIT:
            return stiff_stepper(self.layout.n)
        minds_rounding = self.minds_rounding or self.rtol < _VERNER_ROUNDING
        return "dop853" if usual == "verner87" and minds_rounding else usual

    @property
    def switch(self) -> Switch | None:
        if self.method == "auto" and self.may_switch and self.stepper_name in EXPLICIT:
            return switch_for(self.layout.n, self.model.along)
        return None

    @property
    def sweeps_columns(self) -> bool:
        """Whether `sweep` can take columns over recorded steps. Radau's steps suit only those that it recorded."""
        return self.stepper_name != "radau"

    @property
    def is_map(self) -> bool:
        return "discrete" in self.model.description

    @property
    def has_jumps(self) -> bool:
        return "surfaces" in self.model.description

    @property
    def has_own_step(self) -> bool:
        """Whether the module was compiled with a step that serves this run."""
        return self.form == Form.TANGENTS and self.model.description.get("own_step") == self.stepper_name

    @functools.cached_property
    def stepper(self) -> StepperFactory:
        return STEPPERS[self.stepper_name](self.lanes)

    def patches(self, depth: int) -> np.ndarray | None:
        """The Patches of parts.pxd, if there are any, for that many evaluations in a row."""
        patches = patches_of(self.model, self.layout, depth)
        return None if patches is None else patches.record

    def step_patches(self, adjoint: bool) -> np.ndarray | None:
        """A stepper that can go by patches tells its `stages`. The OTD equations couple every site to every other."""
        stages = getattr(self.stepper, "stages", 0)
        if not stages or self.form != Form.TANGENTS:
            return None
        return self.patches(2 * stages if adjoint else stages)

    def compiled(self) -> "Run":
        """The same, once all that it needs has been compiled."""
        _ = self.engine, self.stepper
        return self

    def afresh(self, on_poll: Callable[[], None]) -> "Run":
        """The same equations and options, for another call."""
        return self._with(cancelled=np.zeros(1, np.int64), progress=np.zeros(1), on_poll=on_poll, raised=[])

    def watching_for_stiffness(self) -> "Run":
        return self._with(may_switch=True)

    def _with(self, **changes: Any) -> "Run":
        """For changes that keep the stepper. It is far quicker than `replace`, which would look it up again."""
        run = object.__new__(Run)
        vars(run).update(vars(self), **changes)
        return run

    def check(self) -> None:
        if self.cancelled[0]:
            raise CancelledError


@dataclass(frozen=True)
class Batch:
    points: np.ndarray  # (count, n)
    varied_slots: np.ndarray  # the parameters that differ between the points
    varied_values: np.ndarray  # (count, slots)
    t0: np.ndarray | None = None  # a starting time for each point, in place of the run's

    def __getitem__(self, chosen: Any) -> "Batch":
        t0 = None if self.t0 is None else _doubles(self.t0[chosen])
        return Batch(_doubles(self.points[chosen]), self.varied_slots, _doubles(self.varied_values[chosen]), t0)


def _doubles(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, float)


def leading_modes(run: Run, batch: Batch, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """U(t0), and the status of finding it."""
    count, n = batch.points.shape
    modes, status = np.empty((count, rank, n)), np.zeros(count, np.int8)
    if "space" in run.model.description:
        for index, point in enumerate(batch.points):
            scalars = run.scalars.copy()
            scalars[batch.varied_slots] = batch.varied_values[index]
            t0 = run.t0 if batch.t0 is None else float(batch.t0[index])
            strain = Strain(run.model, Binding(dict(run.parameters), scalars, run.layout), t0, run.direction, point)
            modes[index], status[index] = smooth_modes(strain, rank, run.rtol)
            run.check()
    else:
        run.engine.leading_modes(run, batch, modes, status)
    run.check()
    return modes, status


def integrate(
    run: Run,
    batch: Batch,
    columns: np.ndarray | None,
    horizons: np.ndarray,
    *,
    vectors: bool = False,
    every_state: bool = True,
    capacity: int = 0,
) -> Outcome:
    """From orthonormal columns, or None for the identity, to each of the ascending, positive horizons."""
    k = batch.points.shape[1] if columns is None else columns.shape[1]
    states, horizons = len(horizons) if every_state else 1, _doubles(horizons)

    def once(run: Run, batch: Batch, columns: np.ndarray | None) -> Outcome:
        outcome = empty_outcome(batch.points.shape, k, len(horizons), vectors, states, capacity)
        run.engine.integrate(run, batch, None if columns is None else _doubles(columns), horizons, outcome)
        run.check()
        if run.is_map or run.has_jumps:
            outcome.name_zeros()
        return outcome

    def repeat(chosen: np.ndarray, factor: float, max_steps: int) -> Outcome:
        tighter = replace(run, rtol=run.rtol * factor, atol=run.atol * factor, progress=np.zeros(1))
        tighter = replace(tighter, max_steps=min(max_steps, run.max_steps))
        return once(tighter, batch[chosen], None if columns is None else columns[chosen])

    outcome = once(run, batch, columns)
    if run.method != "rk4" and not run.is_map:  # these have no tolerance to tighten
        settle(outcome, run.rtol, run.allowed_loss, repeat, run.switch is not None)
    return outcome


def sweep(
    run: Run, batch: Batch, columns: np.ndarray, recording: Outcome, owners: np.ndarray, *, adjoint: bool = False
) -> tuple[Outcome, np.ndarray]:
    """Apply F, or its transpose, over the steps that point owners[i] of the recording took.

    Also returns each point's worst error in one forward step, in units of the tolerance.
    """
    assert recording.schedule is not None and (recording.taken[owners] <= recording.schedule.shape[1]).all()
    outcome, errors = empty_outcome(batch.points.shape, columns.shape[1], 1, vectors=True), np.zeros(len(owners))
    run.engine.sweep(run, batch, _doubles(columns), recording, owners.astype(np.int64), adjoint, outcome, errors)
    run.check()
    outcome.name_zeros()
    return outcome, np.sqrt(errors)


def decompose(run: Run, columns: np.ndarray, logs: np.ndarray, rows: np.ndarray) -> Outcome:
    """The SVD of Σᵢ columns[i] exp(logs[i]) rows[i], from (count, k, n), (count, k) and (count, k, k).

    Neither the columns nor the rows need be orthonormal. The status and the states mean nothing.
    """
    batch = _anywhere(run, len(logs))
    outcome = empty_outcome(batch.points.shape, logs.shape[1], 1, vectors=True)
    run.engine.decompose_sums(run, batch, _doubles(columns), _doubles(logs), _doubles(rows), outcome)
    run.check()
    return outcome


def decompose_products(run: Run, images: np.ndarray, ranges: np.ndarray, vectors: bool) -> Outcome:
    """The SVD of the product of images[first:last], the first acting first, for each row (first, last) of `ranges`.

    Each is a well-conditioned matrix, given as its transpose.
    """
    batch = _anywhere(run, len(ranges))
    outcome = empty_outcome(batch.points.shape, run.layout.n, 1, vectors)
    run.engine.decompose_chains(run, batch, _doubles(images), np.ascontiguousarray(ranges, np.int64), outcome)
    run.check()
    return outcome


def _anywhere(run: Run, count: int) -> Batch:
    """For a call that evaluates no equation."""
    return Batch(np.zeros((count, run.layout.n)), np.zeros(0, np.int64), np.zeros((count, 0)))
