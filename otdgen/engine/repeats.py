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
_LOST = 5e-4  # in a logarithm, between the last runs
_CHAOTIC = 1e-4  # σ₁ rtol, from which on the drift of the trajectory explains that
_PARTED = 1e-9  # a share of the state, by which such runs then end apart
# Below this, errors are those of rounding: they scatter, and two runs may agree by chance.
_ROUNDING_RTOL = 1e-13
_SCATTER = 8  # one run in a hundred is further from the truth than this many times its distance from two others

# From the chosen points, a factor on the tolerances and the most steps to their outcome.
Repeat = Callable[[np.ndarray, float, int], Outcome]


def is_doubtful(loss: np.ndarray, rtol: float, allowed: float) -> np.ndarray:
    return loss > max(allowed, _USUAL_MAGNIFICATION * rtol)


def settle(outcome: Outcome, rtol: float, allowed: float, repeat: Repeat, may_switch: bool) -> None:
    """Mend the outcome in place. `allowed` is the error in a logarithm that needs no repeat.

    With `may_switch`, a point that a repeat finds STIFF keeps that status, for the stiff stepper to take it.
    """
    doubtful = is_doubtful(outcome.loss, rtol, allowed)
    if not np.count_nonzero(doubtful):
        return
    suspects, factor = np.flatnonzero(doubtful.any(axis=1)), 1.0
    while len(suspects) and rtol * factor > 2 * _TIGHTEST_RTOL:
        before, looser = outcome.part(suspects), rtol * factor
        factor = max(factor * _TIGHTENING, _TIGHTEST_RTOL / rtol)
        again = _within_budget(outcome, suspects, factor, repeat)
        # A tighter run may need more steps than there are. The looser one then stands, as an estimate.
        reached = (np.isnan(again.logs) <= np.isnan(before.logs)).all(axis=(1, 2))
        if may_switch:
            reached |= again.status == Status.STIFF
        _flag(outcome, suspects[~reached])
        outcome.put(suspects[reached], again.part(reached))

        moved, chaotic = _distance(again.logs, before.logs), _is_chaotic(again, before, looser)
        # The signs of a loss fade once it has taken over, but no repeat gains more than its tightening.
        loss = np.where(chaotic, again.loss, np.fmax(again.loss, moved * (rtol * factor / looser)))
        limit = np.full_like(loss, max(allowed, rtol))
        if rtol * factor <= 2 * _TIGHTEST_RTOL:
            # No tolerance settles a chaotic trajectory, and that is no failure.
            limit = np.where(chaotic, np.inf, np.maximum(limit, _LOST))
        scatters = rtol * factor < _ROUNDING_RTOL
        if scatters:
            unproven = reached & (loss > limit).any(axis=1) & (np.fmin(loss, moved) <= limit).all(axis=1)
            third = _within_budget(outcome, suspects[unproven], 2 * factor, repeat)
            moved[unproven] = np.fmax(moved[unproven], _distance(again.logs[unproven], third.logs))
        outcome.loss[suspects[reached]] = np.fmin(loss, (_SCATTER if scatters else 1) * moved)[reached]
        suspects = suspects[reached & (np.fmin(loss, moved) > limit).any(axis=1)]
    _flag(outcome, suspects)


def _is_chaotic(tighter: Outcome, looser: Outcome, looser_rtol: float) -> np.ndarray:
    """A lost gradient may be as large as a chaotic one, but it does not part the two trajectories."""
    apart = np.abs(tighter.states - looser.states).max(axis=2) > _PARTED * np.abs(tighter.states).max(axis=2)
    return apart & (tighter.logs[:, :, 0] > np.log(_CHAOTIC / looser_rtol))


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
