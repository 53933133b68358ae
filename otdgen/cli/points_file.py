"""Reads --points: NPY, and text tables as people save them. What is ambiguous is refused, with its line."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from otdgen.errors import InputError, suggest

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_MEANT_AS_A_NUMBER = re.compile(r"[+-]?([.,]?\d\S*|nan|inf(inity)?)|#\S+|n/?a|null|none|[-?]", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's error values start like comments, but stand where a number should.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|NV\b|#+[,;\t])|%|//)+')
_UNIT = re.compile(r"\s*(\(.*\)|\s\[.*\])$")
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None})
_SPACES = " "

Line = tuple[int, str]


class _TableError(Exception):
    def __init__(self, line: int, cause: str, rows_read: int = 0) -> None:
        self.line, self.cause, self.rows_read = line, cause, rows_read
        self.first_line = 0  # of the points


def read_points_file(path: Path, states: Sequence[str], parameters: Sequence[str]) -> np.ndarray:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        if content.startswith(b"\x93NUMPY"):
            return _read_npy(content, states, parameters)
        return _read_text(_decode(content), states, parameters)
    except _TableError as error:
        raise InputError(f"{path}{f', line {error.line}' if error.line else ''}: {error.cause}") from None


def _read_npy(content: bytes, states: Sequence[str], parameters: Sequence[str]) -> np.ndarray:
    try:
        array: np.ndarray = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise _TableError(0, f"not a whole array of numbers ({error}). Save it again with numpy.save.") from None
    if array.dtype.names is None:
        return array
    columns = _columns((0, ""), list(array.dtype.names), states, parameters)
    if columns is None:
        raise _TableError(0, f"its fields are not the states. {suggest('', states)}")
    return np.stack([array[array.dtype.names[column]] for column in columns], axis=-1)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content.count(0) > len(content) // 4:
        encoding = "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Numbers read the same in every legacy code page.
        text = content.decode("cp1252", errors="replace") if encoding == "utf-8-sig" else "\0"
    if "\0" in text.rstrip("\0") or content.startswith(b"PK\3\4") or text == "\0":
        raise _TableError(0, "this is neither a text table nor NPY. Export it as CSV.")
    return text.rstrip("\0\x1a").translate(_SIGNS)


def _read_text(text: str, states: Sequence[str], parameters: Sequence[str]) -> np.ndarray:
    lines = [(number, line) for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip(' \t,;"\xa0')]
    sample = "".join(line for _, line in lines[-20:] if not _COMMENT.match(line))
    readings, failures = [], []
    for separator in [*(mark for mark in "\t;|," if mark in sample), _SPACES]:
        try:
            readings.append(_read_table(lines, separator, states, parameters))
        except _TableError as error:
            failures.append(error)
    # A reading that takes for a title what another reads as a point would lose it silently.
    first_line = min((line for line, _ in readings), default=len(text))
    best = max(failures, key=lambda failure: failure.rows_read, default=None)
    if best is not None and (not readings or (best.rows_read and best.first_line < first_line)):
        raise best
    if any(not np.array_equal(points, readings[0][1], equal_nan=True) for _, points in readings):
        raise _TableError(lines[-1][0], "the columns can be split in two ways. Use one separator throughout.")
    return readings[0][1]


def _cells(line: Line, separator: str) -> list[str]:
    text = " ".join(line[1].split()) if separator == _SPACES else line[1]
    try:
        cells = (
            next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            if '"' in text
            else text.split(separator)
        )
    except csv.Error as error:
        raise _TableError(line[0], f"{error}.") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _columns(line: Line, cells: list[str], states: Sequence[str], parameters: Sequence[str]) -> list[int] | None:
    """Where each state is, or None if these cells name none."""
    exact, folded = {name: name for name in states}, dict[str, list[str]]()
    for name in states:
        folded.setdefault(name.casefold(), []).append(name)
    found: dict[str, int] = {}
    for column, cell in enumerate(cells):
        cell = cell if cell in exact else _UNIT.sub("", cell).strip("'")
        matches = [cell] if cell in exact else [] if cell in parameters else folded.get(cell.casefold(), [])
        if len(matches) > 1 or (matches and found.setdefault(matches[0], column) != column):
            raise _TableError(line[0], f"the header's {cell!r} is ambiguous or repeated. Name each state once.")
    if not found:
        return None
    for name in (name for name in states if name not in found):
        raise _TableError(line[0], f"the header has no column {name}. {suggest(name, filter(None, cells))}")
    for cell in (cell for cell in cells if cell in parameters):
        raise _TableError(line[0], f"{cell} is a parameter, which a table cannot vary. Use --set or --grid.")
    return [found[name] for name in states]


def _is_data(cells: list[str]) -> bool:
    """Whether a line is meant as a point, well formed or not. Taking a broken one for a title would lose it."""
    filled = [cell for cell in cells if cell]
    numeric = sum(bool(_MEANT_AS_A_NUMBER.fullmatch(cell)) for cell in filled)
    return 2 * numeric > len(filled) or (2 * numeric == len(filled) == 2 and not filled[0].isalpha())


def _read_table(
    lines: list[Line], separator: str, states: Sequence[str], parameters: Sequence[str]
) -> tuple[int, np.ndarray]:
    """The line of the first point, and the points."""
    header = _Header(separator, states, parameters)
    rows: list[tuple[int, list[str]]] = []
    for number, text in lines:
        comment = _COMMENT.match(text)
        line = (number, text[comment.end() :] if comment else re.sub(r"\s+#\s.*", "", text))
        cells = _cells(line, separator)
        if rows and (comment or cells == header.cells):
            continue
        if not comment and (rows or header.has_a_number(cells) or _is_data(cells)):
            rows.append((number, cells))
        else:
            header.consider(line, cells, bool(comment))
    if not rows:
        raise _TableError(0, f"there are no points in it. Give a row of {len(states)} numbers for each.")
    try:
        if doubt := header.doubt:
            raise _TableError(doubt.line, doubt.cause, sum(_is_data(cells) and len(cells) > 1 for _, cells in rows))
        if header.columns is None:
            return rows[0][0], _numbers(rows, header.order or range(len(states)), len(states), has_header=False)
        return rows[0][0], _numbers(rows, header.columns, len(header.cells), has_header=True)
    except _TableError as error:
        error.first_line = rows[0][0]
        raise


class _Header:
    """What the lines before the first point say about the columns."""

    def __init__(self, separator: str, states: Sequence[str], parameters: Sequence[str]) -> None:
        self.separator, self.states, self.parameters = separator, states, parameters
        self.cells: list[str] = []
        self.columns: list[int] | None = None  # from a header with a cell for each column
        self.order: list[int] | None = None  # from any other line that lists all the states, as "# columns: z x y"
        self.doubt: _TableError | None = None

    def has_a_number(self, cells: list[str]) -> bool:
        return any(_NUMBER.fullmatch(cells[column]) for column in self.columns or () if column < len(cells))

    def consider(self, line: Line, cells: list[str], is_comment: bool) -> None:
        if self.columns is not None and is_comment:
            return
        listed = [
            word for word in re.split(r"[\s,;|:()]+", line[1]) if word.casefold() in map(str.casefold, self.states)
        ]
        is_prose = self.separator == _SPACES and max(map(len, cells), default=0) > max(map(len, self.states)) + 1
        try:
            columns = _columns(line, cells, self.states, self.parameters)
            problem = None
        except _TableError as error:
            columns, problem = None, error
        if columns is not None and not (is_prose and cells[0].endswith(":")):
            self.cells, self.columns, self.doubt = cells, columns, None
        elif len(set(listed)) == len(listed) == len(self.states) and not set(cells) & set(self.parameters):
            self.order, self.doubt = _columns(line, listed, self.states, self.parameters), None
        elif self.columns is None and problem is not None and not is_prose:
            self.doubt = problem
        elif self.columns is None and not is_comment and _looks_like_a_header(cells, self.separator, len(self.states)):
            self.doubt = _TableError(
                line[0], f"this names no state, and is not a point. {suggest(cells[0], self.states)}"
            )


def _looks_like_a_header(cells: list[str], separator: str, n: int) -> bool:
    return len(cells) == n and (max(map(len, cells)) <= 4 or (separator != _SPACES and n > 1))


def _numbers(rows: list[tuple[int, list[str]]], columns: Sequence[int], width: int, has_header: bool) -> np.ndarray:
    points = np.empty((len(rows), len(columns)))
    first_with: dict[str, Line] = {}
    for row, (line, cells) in enumerate(rows):
        if not max(columns) < len(cells) <= width:
            expected = f"the header has {width}" if has_header else f"the system has {width} states"
            raise _TableError(line, f"there are {len(cells)} values, but {expected}. Check the separators.", row)
        for place, cell in enumerate(cells[column] for column in columns):
            if not _NUMBER.fullmatch(cell):
                cause = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
                raise _TableError(line, f"{cause}. Write it like -1.5e-3, or start the line with #.", row)
            kind = "point" if "." in cell else "doubt" if _THOUSANDS.fullmatch(cell) else "comma" if "," in cell else ""
            first_with.setdefault(kind, (line, cell))
            points[row, place] = float(cell.lower().replace(",", ".").replace("d", "e"))
    comma = first_with.get("comma") or first_with.get("doubt")
    if comma and "point" in first_with:
        (_, earlier), (line, later) = sorted((comma, first_with["point"]))
        raise _TableError(line, f"{later} and {earlier} have different decimal marks. Use one throughout.", len(rows))
    if comma and "comma" not in first_with:
        raise _TableError(
            comma[0], f"the comma in {comma[1]} may mark decimals or thousands. Use a decimal point.", len(rows)
        )
    return points
