"""The lines of a text table, their cells, and what a cell looks like."""

import csv
import re
from collections.abc import Iterator

SPACES = " "
NUMBER = re.compile(r"[+-]?((\d++([.,]\d*+)?|[.,]\d++)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
MEANT_AS_A_NUMBER = re.compile(r"[+-]?([.,]?\d\S*|nan|inf(inity)?)|#\S+|n/?a|null|none|[-?]", re.IGNORECASE)
# A spreadsheet's error values start like comments, but stand where a number should.
COMMENT = re.compile(r'\s*"?(#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|NV\b|#+[,;\t])|%|//|```)+')
_CHUNK_CHARACTERS = 1 << 15


class TableError(Exception):
    def __init__(self, line: int, cause: str, rows_read: int = 0) -> None:
        self.line = line
        self.cause = cause
        self.rows_read = rows_read
        self.first_line = 0  # of the points


def chunks(text: str) -> Iterator[tuple[int, str]]:
    """Some whole lines at a time, with the number of the first."""
    number, start = 1, 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK_CHARACTERS)
        end = len(text) if end < 0 else end
        chunk = text[start:end]
        yield number, chunk
        number += chunk.count("\n") + 1
        start = end + 1


def filled_lines(first: int, chunk: str) -> list[tuple[int, str]]:
    return [(number, line) for number, line in enumerate(chunk.split("\n"), first) if line.strip(' \t,;"\xa0')]


class Line:
    """A line without its comment marks, split at a separator."""

    def __init__(self, number: int, text: str, separator: str) -> None:
        comment = COMMENT.match(text)
        self.number = number
        self.is_comment = comment is not None
        self.text = text[comment.end() :] if comment else re.split(r"\s#\s", text, maxsplit=1)[0]
        self.cells = [cell.strip() for cell in self._split(separator)]
        while self.cells and not self.cells[-1]:
            self.cells.pop()

    def _split(self, separator: str) -> list[str]:
        text = " ".join(self.text.split()) if separator == SPACES else self.text
        if '"' not in text:
            return text.split(separator)
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise TableError(self.number, f"{error}.") from None

    def is_data(self) -> bool:
        """Whether it is meant as a point, well formed or not. Taking a broken one for a title would lose it."""
        filled = [cell for cell in self.cells if cell]
        numeric = sum(bool(MEANT_AS_A_NUMBER.fullmatch(cell)) for cell in filled)
        return 2 * numeric > len(filled) or (2 * numeric == len(filled) == 2 and not filled[0].isalpha())
