"""The errors that otdgen raises, and helpers for wording them."""

import os
import warnings
from collections.abc import Iterable

from otdgen.package import ROOT


class OtdgenError(Exception):
    """The base of every error that otdgen raises on purpose."""


class DeclarationError(OtdgenError, ValueError):
    """A system cannot be compiled as it is declared."""


class InputError(OtdgenError, ValueError):
    """An argument or an input file does not fit."""


class BuildError(OtdgenError):
    """Compiling or loading a module failed."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the caller's line rather than at one of otdgen's."""
    import inspect

    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(f"{ROOT}{os.sep}"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a mistyped one, and lists the first few."""
    import difflib

    names = list(known)
    if not names:
        return "There are none."
    by_lower = {other.lower(): other for other in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    listing = ", ".join(names[:12]) + (", …" if len(names) > 12 else "")
    return (f"Did you mean {by_lower[nearest[0]]!r}? " if nearest else "") + f"The choices are: {listing}."
