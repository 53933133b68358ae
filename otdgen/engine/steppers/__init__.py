"""The methods of integration. Each is a Cython module that fills in the Stepper of parts.pxd."""

from collections.abc import Callable
from functools import partial

from otdgen.engine.compiled import StepperFactory, load
from otdgen.engine.steppers.explicit import explicit
from otdgen.engine.steppers.exponential import exponential
from otdgen.engine.steppers.iterate import iterate
from otdgen.engine.steppers.radau import radau
from otdgen.runtime import tableaus

# By name, and then by the number of lanes.
STEPPERS: dict[str, Callable[[int], StepperFactory]] = {
    "dop853": partial(explicit, tableaus.DOP853),
    "verner87": partial(explicit, tableaus.VERNER87),
    "verner76": partial(explicit, tableaus.VERNER76),
    "dopri54": partial(explicit, tableaus.DOPRI54),
    "iterate": iterate,
    "rk4": partial(explicit, tableaus.RK4),
    "exponential": exponential,
    "radau": radau,
    "chebyshev": lambda lanes: load("steppers/chebyshev", lanes).Method,
}
# Those that a stiff system holds back.
EXPLICIT = {name for name, stepper in STEPPERS.items() if getattr(stepper, "func", None) is explicit}
