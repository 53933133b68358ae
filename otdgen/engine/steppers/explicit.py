"""Compiles explicit.pyx for a tableau."""

import functools
import itertools

from otdgen.engine.compiled import StepperFactory, load
from otdgen.runtime.tableaus import Tableau


def explicit(tableau: Tableau, lanes: int) -> StepperFactory:
    return load("steppers/explicit", lanes, _constants(tableau)).Method


def _rooms(tableau: Tableau) -> list[int]:
    """Where each slope is kept, and then the two error sums. Each takes the room of one that is no longer needed."""
    rooms: list[int] = []
    for stage in range(tableau.stages + 2):
        readers = (*tableau.a[stage + 1 :], tableau.b, tableau.error, tableau.coarse)
        # Every sum starts from the first slope, whatever its weight.
        needed = {*rooms[:1], *rooms[tableau.stages :]}
        needed.update(rooms[earlier] for row in readers for earlier, weight in enumerate(row[:stage]) if weight)
        rooms.append(next(room for room in itertools.count() if room not in needed))
    return rooms


@functools.cache
def _constants(tableau: Tableau) -> str:
    rooms = ", ".join(map(str, _rooms(tableau)))
    return f'#include "stages.h"\n{tableau.in_c("TABLEAU")}\nstatic const int ROOM[] = {{{rooms}}};'
