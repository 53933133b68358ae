"""The numbers of a table: a chunk at once where it is plain, and line by line where it is not."""

import array
import csv
import itertools
import re

import numpy as np

from otdgen.cli.table_header import Header
from otdgen.cli.table_lines import NUMBER, SPACES, Line, TableError, filled_lines

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MAYBE_A_COMMENT = re.compile(r'#|^[ \t"]*(%|//)', re.MULTILINE)
_TOTALS = r"(grand |sub-? ?)?total[se]?|totaa?l|totaux|sum|summ[ae]|somm[ae]|suma|gesamt\w*|итого|всего|合計|合计|总计"
_STATISTICS = r"mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev|count|mittelwert|moyenne|media|promedio"
_TOTAL = re.compile(rf"({_TOTALS})\s*(\(.*\))?\s*[:=]?", re.IGNORECASE)
_STATISTIC = re.compile(rf"({_STATISTICS})\s*[:=.]?", re.IGNORECASE)
_MAYBE_A_SUMMARY = re.compile(rf"\n\s*({_TOTALS}|{_STATISTICS})\b", re.IGNORECASE)


class Rows:
    def __init__(self, header: Header, first_line: int) -> None:
        self.header = header
        self.first_line = first_line
        self._notes = list(header.notes)
        n = len(header.names.states)
        self._columns = header.columns or header.order or range(n)
        self._width = len(header.cells) or n
        self._values = array.array("d")
        self._first_with: dict[str, tuple[int, str]] = {}  # the line and the cell, for each kind of decimal mark
        self._last_statistic: tuple[int, str] | None = None  # a row such as "Mean" that no other point follows
        self._hidden = array.array("q")  # the lines of comments that would be points without their marks
        for line in header.comments:
            self._add_comment(line)

    @property
    def notes(self) -> list[tuple[int, str]]:
        header, notes = self.header, []
        if header.title and not (header.columns or header.order):
            order = ", ".join(header.names.states[:6]) + ", …" * (len(self._columns) > 6)
            advice = "If it is a header, give it those names."
            notes.append((header.title, f"this is taken for a title, and the columns for {order}. {advice}"))
        if self._hidden:
            more = f", as are {len(self._hidden) - 1:,} more" * (len(self._hidden) > 1)
            advice = "If it is a point, remove the mark that starts it."
            notes.append((self._hidden[0], f"this full row is left out as a comment{more}. {advice}"))
        return notes + self._notes

    def _error(self, line: int, cause: str) -> TableError:
        error = TableError(line, cause, len(self._values) // len(self._columns))
        error.first_line = self.first_line
        return error

    def add(self, first: int, chunk: str) -> None:
        plain = self._plain_numbers(chunk)
        if plain is not None:
            self._values.frombytes(plain.tobytes())
            self._last_statistic = None
            return
        for number, text in filled_lines(first, chunk):
            line = Line(number, text, self.header.separator)
            if line.is_comment:
                self._add_comment(line)
            elif line.cells not in (self.header.cells, self.header.units):
                self._add_line(line)

    def _add_comment(self, line: Line) -> None:
        """A label such as #1 makes a comment of a point. A summary was meant to be one."""
        cells = line.cells
        if (
            len(self._columns) <= len(cells) <= self._width
            and all(column < len(cells) and NUMBER.fullmatch(cells[column]) for column in self._columns)
            and not any(_TOTAL.fullmatch(cell) or _STATISTIC.fullmatch(cell) for cell in cells if cell[:1].isalpha())
        ):
            self._hidden.append(line.number)

    def _plain_numbers(self, chunk: str) -> np.ndarray | None:
        """What _add_line would read, or None if any line needs its care."""
        table = self._plain_columns(chunk)
        if table is None or len(table) <= max(self._columns) or any(map(any, table[self._width :])):
            return None
        others = (table[column] for column in set(range(len(table))).difference(self._columns))
        if _MAYBE_A_SUMMARY.search("\n" + "\n".join(itertools.chain(*others))):
            return None
        cells = list(itertools.chain(*(table[column] for column in self._columns)))
        joined = "\n".join(cells)
        marks = {kind for kind, mark in (("point", "."), ("comma", ",")) if mark in joined}
        if "_" in joined or not marks <= self._first_with.keys():
            return None
        if "comma" in marks or "d" in joined or "D" in joined:
            cells = _as_python(joined).split("\n")
        try:
            return np.fromiter(map(float, cells), float, len(cells)).reshape(len(self._columns), -1).T
        except ValueError:
            return None

    def _plain_columns(self, chunk: str) -> list[tuple[str, ...]] | None:
        separator, lines = self.header.separator, list(filter(None, chunk.split("\n")))
        if any(mark in chunk for mark in "#%/") and _MAYBE_A_COMMENT.search(chunk):
            return None
        try:
            if '"' not in chunk:
                rows = [line.split(None if separator == SPACES else separator) for line in lines]
            elif separator == SPACES and "\t" in chunk:
                return None
            else:
                rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            # An open quote joins lines.
            return list(zip(*rows, strict=True)) if len(rows) == len(lines) else None
        except (csv.Error, ValueError):
            return None

    def _add_line(self, line: Line) -> None:
        cells = line.cells
        labels = [cell for cell in cells if cell[:1].isalpha()]
        for label in filter(_TOTAL.fullmatch, labels):
            self._notes.append((line.number, f"the row {label!r} is left out, as a total and not a point."))
            return
        if not max(self._columns) < len(cells) <= self._width:
            expected = f"the header has {self._width}" if self.header.cells else f"the system has {self._width} states"
            raise self._error(line.number, f"there are {len(cells)} values, but {expected}. Check the separators.")
        self._values.extend([self._number(line.number, cells[column]) for column in self._columns])
        statistic = next(filter(_STATISTIC.fullmatch, labels), None)
        follows_points = len(self._values) > len(self._columns)
        self._last_statistic = (line.number, statistic) if statistic and follows_points else None

    def _number(self, line: int, cell: str) -> float:
        if not NUMBER.fullmatch(cell):
            cause = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
            raise self._error(line, f"{cause}. Write it like -1.5e-3, or start the line with #.")
        kind = "point" if "." in cell else "doubt" if _THOUSANDS.fullmatch(cell) else "comma" if "," in cell else ""
        self._first_with.setdefault(kind, (line, cell))
        return float(_as_python(cell))

    def points(self) -> np.ndarray:
        if self._last_statistic:
            line, label = self._last_statistic
            cause = f"the last row, {label!r}, may be a summary or a point. Start it with #, or label it otherwise."
            raise self._error(line, cause)
        comma = self._first_with.get("comma") or self._first_with.get("doubt")
        if comma and "point" in self._first_with:
            (_, earlier), (line, later) = sorted((comma, self._first_with["point"]))
            raise self._error(line, f"{later} and {earlier} have different decimal marks. Use one throughout.")
        if comma and "comma" not in self._first_with:
            line, cell = comma
            raise self._error(line, f"the comma in {cell} may mark decimals or thousands. Use a decimal point.")
        if not self._values:
            raise self._error(self.first_line, "there are only totals, and no points.")
        return np.frombuffer(self._values).reshape(-1, len(self._columns))


def _as_python(numbers: str) -> str:
    """Without decimal commas, and without Fortran's exponents."""
    return numbers.lower().replace(",", ".").replace("d", "e")
