"""Compiles iterate.pyx."""

from otdgen.engine.compiled import StepperFactory, load


def iterate(lanes: int) -> StepperFactory:
    return load("steppers/iterate", lanes).Method
