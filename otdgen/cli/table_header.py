"""What the lines before a table's first point say about its columns."""

import functools
import re
from collections.abc import Sequence

from otdgen.cli.table_lines import MEANT_AS_A_NUMBER, NUMBER, SPACES, Line, TableError
from otdgen.errors import suggest

_BRACKETED_UNIT = re.compile(r"(\(.*\)|\s\[.*\])$")
_QUANTITY = re.compile(r"[+-]?[.,]?\d")
# The units that start as a number does.
_NUMERIC_UNIT = re.compile(r"-|1|1\s?/\s?[^\W\d].*|10[\^⁰¹²³⁴-⁹⁻].*")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_STEM = re.compile(r"([^\W\d_]{1,3})[^\W\d_]*")  # which lat, lat_deg and Latitude share


class Names:
    """The states and parameters of a system, as a header may spell them."""

    def __init__(self, states: Sequence[str], parameters: Sequence[str]) -> None:
        self.states = states
        self.parameters = set(parameters)

    @functools.cached_property
    def folded(self) -> dict[str, list[str]]:
        folded: dict[str, list[str]] = {}
        for name in self.states:
            folded.setdefault(name.casefold(), []).append(name)
        return folded

    @functools.cached_property
    def longest(self) -> int:
        return max(map(len, self.folded))

    @functools.cached_property
    def _stems(self) -> set[str]:
        return set(_STEM.findall(" ".join(self.folded)))

    def count_alike(self, text: str) -> int:
        """How many of its words start as the name of a state does."""
        return sum(stem in self._stems for stem in _STEM.findall(text.casefold()))

    def _matches(self, cell: str) -> list[str]:
        spellings = self.folded.get(cell.casefold(), [])
        return [cell] if cell in spellings else [] if cell in self.parameters else spellings

    def columns(self, line: int, cells: list[str]) -> list[int] | None:
        """Where each state is, or None if these cells name none."""
        found: dict[str, int] = {}
        for column, cell in enumerate(cells):
            if self._matches(cell) != [cell] and len(cell) < self.longest + 100:
                cell = _BRACKETED_UNIT.sub("", cell).rstrip()
                cell = cell if self._matches(cell) else cell.strip("'")
            matches = self._matches(cell)
            if len(matches) > 1 or (matches and found.setdefault(matches[0], column) != column):
                raise TableError(line, f"the header's {cell!r} is ambiguous or repeated. Name each state once.")
        if not found:
            return None
        for name in (name for name in self.states if name not in found):
            raise TableError(line, f"the header has no column {name}. {suggest(name, filter(None, cells[:1000]))}")
        for cell in (cell for cell in cells if cell in self.parameters):
            raise TableError(line, f"{cell} is a parameter, which a table cannot vary. Use --set or --grid.")
        return [found[name] for name in self.states]


class Header:
    def __init__(self, separator: str, names: Names) -> None:
        self.separator = separator
        self.names = names
        self.cells: list[str] = []
        self.units: list[str] | None = None
        self.columns: list[int] | None = None  # from a header with a cell for each column
        self.order: list[int] | None = None  # from any other line that lists all the states, as "# columns: z x y"
        self.doubt: TableError | None = None
        self.notes: list[tuple[int, str]] = []
        self.title: int | None = None  # the line of one that could have been meant as a header
        self.comments: list[Line] = []  # those under the header, or all if there is none

    def takes(self, line: Line) -> bool:
        """Learn from a line, unless it is the first point."""
        if line.is_comment:
            self.comments.append(line)
            if self.columns is None:
                self._consider(line)
            return True
        cells = self._under_the_states(line)
        has_a_number = any(map(NUMBER.fullmatch, cells))
        has_quantities = len(cells) == len(self.names.states) and any(map(_QUANTITY.match, cells))
        if not (has_a_number or has_quantities or line.is_data()):
            self._consider(line)
            if line.cells != self.cells and self._is_units(line):
                self.units = line.cells
            return True
        if not self._is_units(line):
            return False
        self.units = line.cells
        if has_a_number:
            self.notes.append((line.number, "this is taken for the units, and not for a point."))
        return True

    def _under_the_states(self, line: Line) -> list[str]:
        return [line.cells[column] for column in self.columns or () if column < len(line.cells)]

    def _is_units(self, line: Line) -> bool:
        if self.columns is None or self.units is not None:
            return False
        cells = self._under_the_states(line)
        # With nothing else, a 1 is a value, and a dash beside it a missing one.
        if "1" in cells and set(cells) <= {"1", "-", ""}:
            return False
        words = (cell.split()[0] for cell in cells if cell and not _NUMERIC_UNIT.fullmatch(cell))
        return bool(cells) and not any(map(MEANT_AS_A_NUMBER.fullmatch, words))

    def _consider(self, line: Line) -> None:
        names, cells = self.names, line.cells
        listed = [word for word in re.split(r"[\s,;|:()]+", line.text) if word.casefold() in names.folded]
        is_prose = self.separator == SPACES and max(map(len, cells), default=0) > names.longest + 1
        try:
            columns, problem = names.columns(line.number, cells), None
        except TableError as error:
            columns, problem = None, error
        if columns is not None and not (is_prose and cells[0].endswith(":")):
            self.cells = cells
            self.columns = columns
            self.units = self.doubt = None
            self.comments.clear()
        elif len(set(listed)) == len(listed) == len(names.states) and names.parameters.isdisjoint(cells):
            self.order = names.columns(line.number, listed)
            self.doubt = None
        elif self.columns is None and problem is not None and not is_prose:
            self.doubt = problem
        elif self.columns is None:
            self._consider_other_names(line)

    def _consider_other_names(self, line: Line) -> None:
        """Under a header that passed for a title, the columns would be read in an order that nobody chose."""
        n, cells, text = len(self.names.states), line.cells, _BRACKETS.sub("", line.text).strip()
        words, alike = text.split("\t" if "\t" in text else None), self.names.count_alike(text)
        has_a_word_each = len(words) == n > 1 and self.order is None and not line.is_comment
        has_a_cell_each = len(cells) == n and not line.is_comment
        if (has_a_cell_each and (max(map(len, cells)) <= 4 or (self.separator != SPACES and n > 1))) or (
            has_a_word_each and ("\t" in text or 2 * alike > n)
        ):
            is_partial = any(word.casefold() in self.names.folded for word in words)
            cause = "names only some of the states" if is_partial else "names no state"
            choices = suggest(cells[0][:100], self.names.states[:1000])
            self.doubt = TableError(line.number, f"this {cause}, and is not a point. {choices}")
        elif alike >= n > 1 or (has_a_word_each and (2 * alike == n or text != text.capitalize())):
            self.title = line.number
