"""The options of an integration. The public functions' keywords, the flags and `settings` all follow from here."""

from dataclasses import dataclass, field
from typing import Any

METHODS = ("auto", "stiff", "dop853", "rk4")


def _option(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Integrator:
    t0: float | tuple[float, ...] = _option(0.0, "the starting time, or a range of them")
    method: str = _option("auto", "auto for the best stepper, stiff, dop853, or rk4 with a fixed step")
    rtol: float = _option(1e-8, "the relative tolerance")
    atol: float = _option(1e-8, "the absolute tolerance of the state")
    dt: float | None = _option(None, "the fixed step of rk4")
    max_step: float | None = _option(None, "the longest step")
    max_steps: int = _option(10_000_000, "the most steps for one point")
