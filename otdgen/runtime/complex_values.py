"""A complex state or parameter A is the real ones "A.re" and "A.im". It may be given under its own name."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from otdgen.runtime.checks import refusal


def part_names(name: str, exists: Callable[[str], bool]) -> tuple[str, str] | None:
    """None unless the name is that of a complex value. A site z[3] of a field is z.re[3] and z.im[3]."""
    field, bracket, site = name.partition("[")
    for real, imaginary in ((f"{name}.re", f"{name}.im"), (f"{field}.re{bracket}{site}", f"{field}.im{bracket}{site}")):
        if exists(real) and exists(imaginary) and not exists(name):
            return real, imaginary
    return None


def in_parts(given: Iterable[tuple[Any, Any]], exists: Callable[[str], bool]) -> list[tuple[Any, Any]]:
    """The same names and values, with each complex one as its two parts."""
    items: list[tuple[Any, Any]] = []
    split: set[str] = set()
    for name, value in given:
        if not isinstance(name, str) or exists(name) or (names := part_names(name, exists)) is None:
            items.append((name, value))
            continue
        split.update(names)
        if hasattr(value, "as_real_imag"):
            items += zip(names, value.as_real_imag(), strict=True)
        else:
            items += zip(names, (np.real(value), np.imag(value)), strict=True)
    for name in split:
        if sum(other == name for other, _ in items) > 1:
            raise refusal(f"{name} is given twice, by itself and in a complex number. Give it once.")
    return items
