"""Compiles exponential.pyx for the method expRK5s8 of Luan and Ostermann (J. Comput. Appl. Math. 256, 168, 2014).

It has the order 5 however stiff the linear part is. Its last stage is at the end of the step and has the order 4,
which gives an estimate of the error for nothing.
"""

import functools

import numpy as np

from otdgen.engine.compiled import StepperFactory, load

# Each is twice the one before it where it can be, which saves work.
NODES = (1 / 4, 1 / 2, 1, 1 / 5, 2 / 3)
PHIS = 5  # φ₀ = exp to φ₄
# Of each stage, and last of the result.
TIMES = (0, 1 / 2, 1 / 2, 1 / 4, 1 / 2, 1 / 5, 2 / 3, 1, 1)


def exponential(lanes: int) -> StepperFactory:
    return load("steppers/exponential", lanes, _constants()).Method


def _phis(node: float) -> np.ndarray:
    """φₖ(node h Λ) for each k, as weights (node, k)."""
    return np.eye(len(NODES) * PHIS).reshape(len(NODES), PHIS, len(NODES), PHIS)[NODES.index(node)]


def tableau() -> list[dict[int, np.ndarray]]:
    """For each stage after the first, and for the result: the weight of each slope."""
    quarter, half, whole, fifth, late = map(_phis, NODES)
    a = 8 / 25 * fifth[2] - 32 / 125 * fifth[3]
    b = 5 / 32 * a - fifth[2] / 28 + 6 / 175 * fifth[4] + 6 * whole[4]
    b += 36 / 175 * late[2] - 48 / 25 * late[3] + 192 / 35 * late[4]
    rows = [
        {},
        {1: half[2] / 2},
        {2: quarter[2] / 8},
        {2: 2 * half[3] - half[2] / 2, 3: 2 * half[2] - 4 * half[3]},
        {3: a, 4: 2 / 25 * fifth[2] - a / 2},
        {
            3: -125 / 162 * a,
            4: 125 / 1944 * a - 16 / 27 * late[2] + 320 / 81 * late[3],
            5: 3125 / 3888 * a + 100 / 27 * late[2] - 800 / 81 * late[3],
        },
        {
            4: 208 / 3 * whole[3] - 16 / 3 * whole[2] - 40 * b,
            5: 250 / 21 * whole[2] - 250 / 3 * whole[3] + 250 / 7 * b,
            6: 27 / 14 * whole[2] - 27 * whole[3] + 135 / 7 * b,
        },
        {
            5: 125 / 14 * whole[2] - 625 / 14 * whole[3] + 1125 / 14 * whole[4],
            6: 162 / 7 * whole[3] - 27 / 14 * whole[2] - 405 / 7 * whole[4],
            7: whole[2] / 2 - 13 / 2 * whole[3] + 45 / 2 * whole[4],
        },
    ]
    # The first slope takes what makes a constant slope exact.
    return [{0: time * _phis(time)[1] - sum(row.values()), **row} for time, row in zip(TIMES[1:], rows, strict=True)]


@functools.cache
def _constants() -> str:
    """A term is one coefficient times its source: a slope, or the start for -1. A coefficient sums weighted φs."""
    sources, ends, weights = [], [0], []
    for time, row in zip(TIMES[1:], tableau(), strict=True):
        sources += [-1, *row]
        weights += [_phis(time)[0], *row.values()]
        ends.append(len(sources))
    terms, phis = np.nonzero(np.reshape(weights, (len(weights), -1)))
    arrays = {
        "double NODE": NODES,
        "double TIME": TIMES,
        "int SOURCE": sources,
        "int TERMS_END": ends,
        "int SHARES_END": np.searchsorted(terms, np.arange(len(weights) + 1)),
        "int SHARE_PHI": phis,
        "double SHARE": np.reshape(weights, (len(weights), -1))[terms, phis],
    }
    lines = [f"enum {{ NODES = {len(NODES)}, PHIS = {PHIS}, STAGES = {len(TIMES) - 1}, TERMS = {len(sources)} }};"]
    for name, array in arrays.items():
        lines.append(f"static const {name}[] = {{{', '.join(map(repr, np.asarray(array).tolist()))}}};")
    return "\n".join(lines)
