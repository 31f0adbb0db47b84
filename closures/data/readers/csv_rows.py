"""A text table's separator, header and rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...common.errors import InputError
from .numerals import is_number
from .variable import role_of

TITLE_LIMIT = 1000
"""Lines above the first row of numbers."""
_SEPARATORS = [",", ";", "\t", "|", " "]
_COMMENT = re.compile(r"^ *(?:(?:[#%!`]|//) *)+")
_HEADER_LABEL = re.compile(r"^(columns|fields|variables)\s*[:=]\s*", re.IGNORECASE)
# Between spaces: a quoted name, or a word with its unit and with COMSOL's `@ t=0.1`.
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: [(\[]\S*[)\]])?(?: @ \S+)?')
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]\b|[A-Z/0]+[!?]|#{3,}[,;\t]+[-\d#])")
_SAMPLE = 24


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet:
    def __init__(self, path: Path, text: str, fewest: int = 3) -> None:
        """A row of data has at least `fewest` cells."""
        self.path, self._fewest = path, fewest
        self._lines = text.split("\n")
        filled = [number for number, line in enumerate(self._lines, 1) if _is_content(line)]
        spread = filled[:: max(1, len(filled) // _SAMPLE)]
        self._separator = _best_separator([self._lines[number - 1] for number in spread], fewest)
        self._margin = 0
        numeric = [row.cells for row in self._rows(spread) if self._mostly_numbers(row.cells)]
        if not numeric:
            raise InputError(
                f"{path} has no rows of numbers. Give CSV with the columns t, x and u, or with "
                "a row for each time, or a NumPy, MATLAB, HDF5, NetCDF or Parquet file."
            )
        self._margin = min(_leading_blanks(cells) for cells in numeric)
        self.width = Counter(map(len, numeric)).most_common(1)[0][0] - self._margin
        self.header, first = self._find_header()
        self.sample = list(self._rows(number for number in spread if number >= first))
        self.preamble = [_uncommented(line.lstrip('"')) for line in self._lines[: first - 1]]
        self._body = [number for number in filled if number >= first]

    def body(self) -> Iterator[Row]:
        """The rows below the header, less its repeats in files that were joined."""
        header = self.header.cells if self.header else None
        return (row for row in self._rows(self._body) if row.cells != header)

    def _rows(self, numbers: Iterable[int]) -> Iterator[Row]:
        for number in numbers:
            line = _HEADER_LABEL.sub("", _uncommented(self._lines[number - 1]))
            try:
                yield Row(number, _split(line, self._separator)[self._margin :])
            except csv.Error as error:
                raise InputError(f"{self.path}, line {number}: {error}. Fix the line.") from None

    def _find_header(self) -> tuple[Row | None, int]:
        """The header, if there is one, and the line where the data start."""
        above: list[Row] = []
        for row in self._rows(range(1, min(len(self._lines), TITLE_LIMIT) + 1)):
            if self._is_content(row) and self._is_data(row.cells):
                break
            if len(row.cells) >= self._fewest:
                above.append(row)
        else:
            raise InputError(
                f"{self.path} has no full row of numbers in its first {TITLE_LIMIT} lines. "
                "Put the data below one header row, with at most a short title above it."
            )
        named = [top for top in above if _names_a_coordinate(top.cells)]
        fitting = [top for top in above if len(top.cells) == self.width and self._is_content(top)]
        header = max(named or fitting, key=self._header_rank, default=None)
        if header is None or (len(header.cells) != self.width and not self._is_content(header)):
            return None, row.line
        # A row between the header and the first whole one is damaged data, unless it is units.
        below = self._rows(range(header.line + 1, row.line))
        damaged = (r.line for r in below if self._is_content(r) and self._mostly_numbers(r.cells))
        return header, next(damaged, row.line)

    def _header_rank(self, row: Row) -> tuple[bool, bool, int]:
        return len(row.cells) == self.width, self._is_content(row), row.line

    def _is_content(self, row: Row) -> bool:
        return _is_content(self._lines[row.line - 1])

    def _is_data(self, cells: list[str]) -> bool:
        if len(cells) >= self._fewest and all(map(is_number, cells)):
            return True
        whole = len(cells) == self.width and bool(cells[0].strip())
        return whole and self._mostly_numbers(cells) and not _names_a_coordinate(cells)

    def _mostly_numbers(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell.strip()]
        return 2 * sum(map(is_number, filled)) >= max(len(filled), self._fewest)


def column_name(cell: str) -> str:
    r"""A header cell, less the unit of `t/s` or the other axis of a corner such as `t\x`."""
    name = cell.strip()
    first = re.split(r"[\\/]", name)[0]
    return first.strip() if role_of(first) in ("t", "x") and not re.search(r"\d", name) else name


def _names_a_coordinate(cells: list[str]) -> bool:
    words = (cell for cell in cells if not is_number(cell))
    return any(role_of(column_name(word)) in ("t", "x") for word in words)


def _is_content(line: str) -> bool:
    line = line.lstrip(' \t\xa0,;|"')
    return bool(line and (not _COMMENT.match(line) or _SPREADSHEET_ERROR.match(line)))


def _uncommented(line: str) -> str:
    return _COMMENT.sub("", line).lstrip(" ")


def _leading_blanks(cells: list[str]) -> int:
    return next(number for number, cell in enumerate(cells) if cell.strip())


def _best_separator(lines: list[str], fewest: int) -> str:
    """The one that leaves the largest share of cells numbers: commas may be decimal marks."""

    def share(separator: str) -> float:
        rows = [_split(line[:2000], separator) for line in lines]
        filled = [[cell for cell in cells if cell.strip()] for cells in rows]
        wide = (cells for cells in filled if len(cells) >= fewest)
        return sum(sum(map(is_number, cells)) / len(cells) for cells in wide)

    # Spaces separate the cells between tabs too, but would lose the empty ones.
    best = max(_SEPARATORS, key=share)
    tabbed = best == " " and share("\t") > 0.8 * share(" ")
    return "\t" if tabbed else best


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
