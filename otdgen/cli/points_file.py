"""Reads --points: NPY, and text tables as people save them. What is ambiguous is refused, with its line."""

import codecs
import io
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from otdgen.cli.table_header import Header, Names
from otdgen.cli.table_lines import COMMENT, SPACES, Line, TableError, chunks, filled_lines
from otdgen.cli.table_rows import Rows
from otdgen.errors import InputError, suggest, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_RESPELLED = {"\r\n": "\n", "\r": "\n", "−": "-", "–": "-", "\u200b": "", "\ufeff": ""}
_NPY = b"\x93NUMPY"
_LINE_BYTES = 1_000_000
_LINE_BYTES_PER_STATE = 100
_MOST_LINES_BEFORE_A_POINT = 10_000
_MOST_LONG_LINES_BEFORE_A_POINT = 3  # a title, a header and units
_MOST_NOTES = 3


def read_points_file(path: Path, states: Sequence[str], parameters: Sequence[str]) -> np.ndarray:
    names = Names(states, parameters)
    try:
        with path.open("rb") as file:
            start = file.read(_LINE_BYTES)
            if start.startswith(_NPY):
                return _read_npy(start + file.read(), names)
            text = _decode(_short_lines(start, file, _longest_line(names)))
        points, notes = _read_text(text, names)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except TableError as error:
        raise InputError(f"{path}{f', line {error.line}' if error.line else ''}: {error.cause}") from None
    for line, note in notes[:_MOST_NOTES]:
        warn(f"{path}, line {line}: {note}")
    if len(notes) > _MOST_NOTES:
        warn(f"{path}: {len(notes) - _MOST_NOTES:,} more such rows are left out.")
    return points


def _read_npy(content: bytes, names: Names) -> np.ndarray:
    try:
        array: np.ndarray = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise TableError(0, f"not a whole array of numbers ({error}). Save it again with numpy.save.") from None
    if array.dtype.names is None:
        return array
    columns = names.columns(0, list(array.dtype.names))
    if columns is None:
        raise TableError(0, f"its fields are not the states. {suggest('', names.states[:1000])}")
    return np.stack([array[array.dtype.names[column]] for column in columns], axis=-1)


def _longest_line(names: Names) -> int:
    return max(_LINE_BYTES, _LINE_BYTES_PER_STATE * len(names.states))


def _short_lines(piece: bytes, file: BinaryIO, limit: int) -> bytearray:
    """The whole file, from its first piece on. A line beyond the limit ends the reading at once."""
    content, line_start = bytearray(), 0
    while piece:
        breaks = [place for place in (piece.find(b"\n"), piece.find(b"\r")) if place >= 0]
        if len(content) + min(breaks, default=len(piece)) - line_start > limit:
            raise TableError(
                1 + max(content.count(b"\n"), content.count(b"\r")),
                f"it is longer than the limit of {limit:,} bytes. Give each point a line of its own, or use NPY.",
            )
        if breaks:
            line_start = len(content) + max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1
        content += piece
        piece = file.read(_LINE_BYTES)
    return content


def _decode(content: bytearray) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content.count(0) > len(content) // 4:
        encoding = "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Numbers read the same in every legacy code page.
        text = content.decode("cp1252", errors="replace") if encoding == "utf-8-sig" else "\0"
    if "\0" in text.rstrip("\0") or content.startswith(b"PK\3\4") or text == "\0":
        raise TableError(0, "this is neither a text table nor NPY. Export it as CSV.")
    content.clear()  # so that the file is never in memory three times
    for written, meant in _RESPELLED.items():
        text = text.replace(written, meant)
    return text.rstrip("\0\x1a")


def _separators(text: str) -> list[str]:
    """Those that the last lines use, where there is no title to mislead."""
    tail = text[-2 * _LINE_BYTES :].rstrip(' \t,;"\xa0\n')
    lines = filled_lines(0, "\n".join(tail.rsplit("\n", 1000)[-1000:]))
    sample = "".join([line for _, line in lines if not COMMENT.match(line)][-20:]) or text[:_LINE_BYTES]
    return [*(mark for mark in "\t;|," if mark in sample), SPACES]


def _read_text(text: str, names: Names) -> tuple[np.ndarray, list[tuple[int, str]]]:
    """The points, and notes on the lines that were left out."""
    # Before the names of a huge lattice are listed.
    if len(names.states) > max(len(text), 1000):
        raise TableError(0, f"it is too short to hold a point of {len(names.states):,} states.")
    readings, failures = [], []
    for separator in _separators(text):
        try:
            rows = _read_table(text, Header(separator, names))
            readings.append((rows, rows.points()))
        except TableError as error:
            failures.append(error.with_traceback(None))
    # A reading that takes for a title what another reads as a point would lose it silently.
    first_line = min((rows.first_line for rows, _ in readings), default=len(text))
    best = max(failures, key=lambda failure: failure.rows_read, default=None)
    if best is not None and (not readings or (best.rows_read and best.first_line < first_line)):
        raise best
    rows, points = readings[0]
    if any(not np.array_equal(other, points, equal_nan=True) for _, other in readings[1:]):
        raise TableError(first_line, "the columns can be split in two ways. Use one separator throughout.")
    return points, rows.notes


def _read_table(text: str, header: Header) -> Rows:
    remaining, passed = chunks(text), 0
    for first, chunk in remaining:
        passed += len(chunk)
        lines = [Line(number, line, header.separator) for number, line in filled_lines(first, chunk)]
        body = list(itertools.dropwhile(header.takes, lines))
        if body:
            break
        if first > _MOST_LINES_BEFORE_A_POINT or passed > _MOST_LONG_LINES_BEFORE_A_POINT * _longest_line(header.names):
            raise TableError(first, "there is still no point here. Remove the text and the comments before the points.")
    else:
        cause = f"there are no points in it. Give a row of {len(header.names.states)} numbers for each."
        raise TableError(0, cause + " A row that starts with #, % or // is a comment." * bool(header.comments))
    start = body[0].number
    if doubt := header.doubt:
        doubt.rows_read = sum(line.is_data() and len(line.cells) > 1 for line in body if not line.is_comment)
        doubt.first_line = start
        raise doubt
    rows = Rows(header, start)
    rows.add(start, chunk.split("\n", start - first)[-1])
    for first, chunk in remaining:
        rows.add(first, chunk)
    return rows
