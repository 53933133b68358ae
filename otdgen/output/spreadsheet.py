"""A Record as CSV: a row for each point and time, and the settings in comment lines at the end."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from otdgen.output.record import Record

_ROWS_AT_ONCE = 10_000


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, and convert one that looks like a number."""
    return name if re.match(r"[^\W\d]|\\", name) else f"'{name}"


def _distinct(names: list[str]) -> list[str]:
    """The user's names come first, and a later one gives way with a trailing underscore."""
    taken: dict[str, None] = {}
    for name in map(_as_text, names):
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _comment(label: str, value: Any) -> str:
    """One cell in any spreadsheet: whatever could end the cell or the line is escaped."""
    text = f"# {label}: {' '.join(map(str, np.ravel(value).tolist()))}"
    return "".join(
        letter if letter.isprintable() and letter not in ',;"' else f"\\u{ord(letter):04x}" for letter in text
    )


def _comments(record: Record) -> Iterator[str]:
    attributes = record.attributes(for_file=True)
    for key in (key for key in attributes if key not in ("equations", "parameters", "settings", "layout")):
        yield _comment(key, attributes[key])
    for key, value in record.settings.items():
        if key == "equations":
            yield from (_comment("equation", equation) for equation in value)
        elif isinstance(value, dict):
            yield from (_comment(f"{key} {name}", number) for name, number in value.items())
        elif key not in (*attributes, "version") and value is not None:
            yield _comment(key, value)


def _rows(columns: list[np.ndarray]) -> str:
    parts = (_joined(np.stack(list(alike), axis=1)) for _, alike in itertools.groupby(columns, lambda part: part.dtype))
    return "\r\n".join(map(",".join, zip(*parts, strict=True))) + "\r\n"


def _joined(table: np.ndarray) -> list[str]:
    """Each row, with commas. orjson finds the shortest exact digits many times as fast as repr does."""
    import orjson

    if table.dtype.kind not in "iuf":
        return [",".join(map(str, row)) for row in table.tolist()]
    table = np.ascontiguousarray(table, float if table.dtype.kind == "f" else np.int64)
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    # JSON has one word for NaN and both infinities.
    text = text.replace("null", "%r") % tuple(table[~np.isfinite(table)].tolist())
    return text[2:-2].split("],[")


def write_csv(record: Record, path: Path) -> None:
    coordinates, states = record.coordinates(), record.state_names()
    timed = [name for name in ("T", "time") if name in coordinates]
    shape = (*record.shape, *(len(coordinates[name]) for name in timed))
    header = [*record.axes, *timed]
    meshes = np.meshgrid(*record.axes.values(), *(coordinates[name] for name in timed), indexing="ij", copy=False)
    columns = list(meshes)
    # Format 1 had no uncertainty. It goes last, for the programs that count columns.
    for name in sorted(record.dimensions, key=lambda name: (name != "points", name.endswith("uncertainty"))):
        array, inner = record.arrays[name], {k: v for k, v in record.dimensions[name].items() if k not in timed}
        if timed and len(inner) == len(record.dimensions[name]):
            array = np.expand_dims(array, len(record.shape))
        for index in np.ndindex(*inner.values()):
            labels = [
                states[i] if axis == "component" else str(coordinates[axis][i])
                for axis, i in zip(inner, index, strict=True)
            ]
            header.append(labels[0] if name == "points" else "_".join([name.replace("exponents", "exponent"), *labels]))
            columns.append(np.broadcast_to(array[(..., *index)], shape))
    with open(path, "w", encoding="utf-8", newline="") as file:
        # Quoted, because a spreadsheet in another locale splits at semicolons and tabs.
        plain = not any(re.search(r"[;\t]", name) for name in header)
        csv.writer(file, quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL).writerow(_distinct(header))
        for first in range(0, int(np.prod(shape)), _ROWS_AT_ONCE):
            file.write(_rows([column.flat[first : first + _ROWS_AT_ONCE] for column in columns]))
        file.writelines(f"{line}\r\n" for line in _comments(record))
