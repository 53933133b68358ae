"""Derives the constants of Radau IIA, and compiles radau.pyx with them."""

import functools

import numpy as np
from numpy.polynomial import legendre

from otdgen.engine.compiled import StepperFactory, load

STAGES = 5  # order 9. It is odd, so that one eigenvalue of the method's matrix is real.


def radau(lanes: int) -> StepperFactory:
    return load("steppers/radau", lanes, _constants()).Method


def collocation(stages: int) -> dict[str, np.ndarray]:
    """The arrays that radau.pyx declares."""
    right_radau = [0] * (stages - 1) + [-1, 1]
    nodes = np.append(np.sort(legendre.legroots(right_radau))[:-1], 1.0)  # on [-1, 1]
    lagrange = np.linalg.inv(legendre.legvander(nodes, stages - 1))
    integrals = legendre.legval(nodes, legendre.legint(lagrange, lbnd=-1)).T / 2
    values, vectors = np.linalg.eig(np.linalg.inv(integrals))
    real, *upper = np.argsort(values.imag)[stages // 2 :]
    # In this basis the inverse multiplies the first number by a real shift, and each later pair by a complex one.
    basis = np.column_stack(
        [vectors[:, real].real, *(part for j in upper for part in (vectors[:, j].real, -vectors[:, j].imag))]
    )
    return {
        "NODES": (nodes + 1) / 2,
        "INTEGRALS": integrals,
        "DERIVATIVES": np.linalg.inv(integrals),
        "TO_STAGES": basis,
        "TO_MODES": np.linalg.inv(basis),
        "SHIFTS": np.array([values[real].real, *(part for j in upper for part in (values[j].real, values[j].imag))]),
        "START_VALUE": legendre.legval(-1, lagrange),
        "START_SLOPE": legendre.legval(-1, lagrange) @ np.linalg.inv(integrals),
    }


@functools.cache
def _constants() -> str:
    arrays = [
        f"static const double {name}[] = {{{', '.join(f'{value:.17e}' for value in array.ravel())}}};"
        for name, array in collocation(STAGES).items()
    ]
    return "\n".join([f"enum {{ STAGES = {STAGES} }};", *arrays])
