"""Hands a tableau to explicit.pyx."""

import functools
import itertools
import struct

from otdgen.engine.compiled import StepperFactory, load
from otdgen.runtime.tableaus import Row, Tableau

_MOST_STAGES = 13  # as in explicit_sums.h


def explicit(tableau: Tableau, lanes: int) -> StepperFactory:
    return functools.partial(load("steppers/explicit", lanes).Method, _packed(tableau))


def _rooms(tableau: Tableau) -> list[int]:
    """Where each slope is kept, and then the two error sums. Each takes the room of one that is no longer needed."""
    rooms: list[int] = []
    for stage in range(tableau.stages + 2):
        readers = (*tableau.a[stage + 1 :], tableau.b, tableau.error, tableau.coarse)
        needed = {rooms[earlier] for row in readers for earlier, weight in enumerate(row[:stage]) if weight}
        needed.update(rooms[tableau.stages :])
        rooms.append(next(room for room in itertools.count() if room not in needed))
    return rooms


@functools.cache
def _packed(tableau: Tableau) -> bytes:
    """The Tableau of explicit.pyx."""

    def padded(row: Row, length: int = _MOST_STAGES) -> list[float]:
        return [*row, *[0] * (length - len(row))]

    whole = [tableau.stages, tableau.order, tableau.fixed, *padded(tuple(_rooms(tableau)), _MOST_STAGES + 2)]
    rows = [*tableau.a, *[()] * (_MOST_STAGES - tableau.stages), tableau.b, tableau.c, tableau.error, tableau.coarse]
    real = [tableau.safety, *itertools.chain.from_iterable(map(padded, rows))]
    return struct.pack(f"{len(whole)}q{len(real)}d", *whole, *real)
