"""The options of an integration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Integrator:
    t0: float
    method: str
    rtol: float
    atol: float
    dt: float | None
    max_step: float | None
    max_steps: int
