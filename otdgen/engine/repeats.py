"""Repeats, at tighter tolerances, the points whose gradient may have been lost while their state looked fine."""

from collections.abc import Callable

import numpy as np

from otdgen.engine.outcome import Outcome
from otdgen.engine.status import RELIABLE, Status

_TIGHTENING = 1e-3
_TIGHTEST_RTOL = 1e-15
# Errors that are magnified by less than this are what any tolerance leaves.
_USUAL_MAGNIFICATION = 2.0**12
_HUGE_LOG = 100
_LOST = 5e-4  # in a logarithm, between the last two runs
_CHAOTIC = 1e-4  # σ₁ rtol, from which on the drift of the trajectory explains that

# From the chosen points, a factor on the tolerances and the most steps to their outcome.
Repeat = Callable[[np.ndarray, float, int], Outcome]


def settle(outcome: Outcome, rtol: float, allowed: float, repeat: Repeat, may_switch: bool) -> None:
    """Mend the outcome in place. `allowed` is the error in a logarithm that needs no repeat.

    With `may_switch`, a point that a repeat finds STIFF keeps that status, for the stiff stepper to take it.
    """
    doubtful = outcome.loss > max(allowed, _USUAL_MAGNIFICATION * rtol)
    if not np.count_nonzero(doubtful):
        return
    suspects, factor = np.flatnonzero(doubtful.any(axis=1)), 1.0
    while len(suspects) and rtol * factor > 2 * _TIGHTEST_RTOL:
        looser = factor
        factor = max(factor * _TIGHTENING, _TIGHTEST_RTOL / rtol)
        again = _within_budget(outcome, suspects, factor, repeat)
        # A tighter run may need more steps than there are. The looser one then stands, as an estimate.
        reached = (np.isnan(again.logs) <= np.isnan(outcome.logs[suspects])).all(axis=(1, 2))
        if may_switch:
            reached |= again.status == Status.STIFF
        _flag(outcome, suspects[~reached])
        moved = _distance(again.logs, outcome.logs[suspects])
        chaotic = again.logs[:, :, 0] > np.log(_CHAOTIC / (rtol * looser))
        np.fmin(again.loss, moved, out=again.loss)
        outcome.put(suspects[reached], again.part(reached))
        unsettled = again.loss > max(allowed, rtol)
        if rtol * factor <= 2 * _TIGHTEST_RTOL:
            # No tolerance settles a chaotic trajectory, and that is no failure.
            unsettled &= ~chaotic & (again.loss > _LOST)
        suspects = suspects[reached & unsettled.any(axis=1)]
    _flag(outcome, suspects)


def _distance(logs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The largest over the exponents. A huge logarithm, as of a stiff decay, counts relative to its size."""
    with np.errstate(invalid="ignore"):
        gaps = np.abs(logs - others) / np.clip(np.abs(logs) / _HUGE_LOG, 1, 1e300)
    return np.where(logs == others, 0, gaps).max(axis=2)


def _within_budget(outcome: Outcome, suspects: np.ndarray, factor: float, repeat: Repeat) -> Outcome:
    """A tolerance below the rounding of the equations could take millions of steps, where it should take twice as many.

    A point's budget depends on that point alone: it is 8 to 64 times the steps that it last took.
    """
    again = outcome.part(suspects)
    budgets = 8 ** (2 + np.floor(np.log2(np.maximum(again.attempts, 64)) / 3))
    for budget in np.unique(budgets):
        group = np.flatnonzero(budgets == budget)
        again.put(group, repeat(suspects[group], factor, int(budget)))
    return again


def _flag(outcome: Outcome, points: np.ndarray) -> None:
    outcome.status[points[np.isin(outcome.status[points], RELIABLE)]] = Status.INACCURATE
