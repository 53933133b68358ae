"""Compiles the engine's core and each of its steppers, when they are first used."""

import enum
import functools
from collections.abc import Callable
from typing import Any

from otdgen.engine.status import Status
from otdgen.package import ROOT
from otdgen.toolchain import modules

# From the address of a Problem, and whether the adjoint is wanted, to an object with the `address` of a Stepper.
StepperFactory = Callable[[int, bool], Any]

_FOLDER = ROOT / "engine"
_DIRECTIVES = "# cython: language_level=3, cdivision=True, binding=False, auto_pickle=False, emit_code_comments=False"


class Form(enum.IntEnum):
    """Which equations the columns obey."""

    TANGENTS = 0
    MODES_AND_PHI = 1
    MODES = 2


def _declaration(kind: type[enum.IntEnum]) -> str:
    return "\n    ".join([f"cdef enum {kind.__name__}:", *(f"{member.name} = {member.value}" for member in kind)])


@functools.cache
def _source(name: str, constants: str) -> modules.Source:
    path = _FOLDER / f"{name}.pyx"
    is_core = path.parent == _FOLDER
    # The digests of what it includes bring those files into the cache key.
    shared = modules.files_digest(_FOLDER, r"\.(pxi|pxd|h)$" if is_core else r"\.(pxd|h)$|^arena\.pxi$")
    own = "" if is_core else modules.files_digest(path.parent, rf"^{path.stem}_.*\.(pxi|h)$")
    lines = [_DIRECTIVES, f"# {shared} {own}", _declaration(Status), _declaration(Form)]
    lines += [f'cdef extern from *:\n    """{constants}"""', path.read_text()]
    return modules.Source(path.stem, "\n".join(lines), seconds=6 if is_core else 3)


def load(name: str, lanes: int, constants: str = "") -> Any:
    """`constants` is C that the module is compiled with."""
    return modules.load(_source(name, constants), lanes)
