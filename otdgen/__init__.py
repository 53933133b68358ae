"""Finite-time Lyapunov exponents, full and reduced, from sympy equations compiled to SIMD code."""

import importlib
from typing import TYPE_CHECKING, Any

from otdgen.api.finite_time import compare, ftle
from otdgen.api.trajectories import covariant, otd, spectrum
from otdgen.api.windows import windows
from otdgen.engine.status import Status
from otdgen.errors import BuildError, DeclarationError, InputError, OtdgenError
from otdgen.methods.subspaces import alignment, eigenvector_rate
from otdgen.output.comparison import Comparison
from otdgen.output.results import CovariantResult, FtleResult, OtdResult, SpectrumResult, open_result
from otdgen.package import VERSION as __version__
from otdgen.toolchain.systems import build

if TYPE_CHECKING:
    from otdgen.declare.events import Event
    from otdgen.declare.interpolation import interpolate
    from otdgen.declare.space import inverse_laplacian
    from otdgen.declare.system import System
    from otdgen.declare.velocity import velocity

__all__ = [
    "BuildError",
    "Comparison",
    "CovariantResult",
    "DeclarationError",
    "Event",
    "FtleResult",
    "InputError",
    "OtdResult",
    "OtdgenError",
    "SpectrumResult",
    "Status",
    "System",
    "__version__",
    "alignment",
    "build",
    "compare",
    "covariant",
    "eigenvector_rate",
    "ftle",
    "interpolate",
    "inverse_laplacian",
    "open_result",
    "otd",
    "spectrum",
    "velocity",
    "windows",
]
# These need sympy, which takes longer to import than most runs take. So each waits in its module of declare/.
_DECLARING = {
    "System": "system",
    "Event": "events",
    "interpolate": "interpolation",
    "inverse_laplacian": "space",
    "velocity": "velocity",
}


def __getattr__(name: str) -> Any:
    if name in _DECLARING:
        return getattr(importlib.import_module(f"otdgen.declare.{_DECLARING[name]}"), name)
    raise AttributeError(f"module 'otdgen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
