"""CSV and other text tables, long or wide."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...common.text import read_text
from .csv_rows import Row, Sheet, column_name
from .findings import Findings
from .numerals import is_number, to_float
from .table import Table
from .variable import Variable, role_of

SIZE_LIMIT = 2**28
_COULD_BE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")
_TIME_LABEL = re.compile(r"\b(?:t|time) *=", re.IGNORECASE)


def read(path: Path, findings: Findings) -> Iterator[Variable]:
    text = read_text(path, SIZE_LIMIT)
    sheet = Sheet(path, text)
    if (dimension := _stated(sheet, "dimension")) in (2, 3):
        raise InputError(
            f"{path} states Dimension: {dimension}, and only COMSOL's 1-D tables are read. "
            "Save a 2-D solution on a regular grid, with the columns t, x, y and the fields."
        )
    names = _names(sheet)
    table = _read_table(sheet, names)
    if (nodes := _stated(sheet, "nodes") or 0) > len(table.places) and "x" in map(role_of, names):
        raise InputError(
            f"{path} states Nodes: {nodes}, but has {len(table.places)} rows. Copy it again if "
            "it is truncated, or correct that line."
        )
    if not text.endswith("\n"):
        _check_last_value(sheet, text, findings)
    if sheet.header is None or not any(role_of(name) in ("t", "x") for name in names):
        yield from _without_coordinates(table, sheet, findings)
    else:
        yield from table.variables(findings)


def read_columns(sheet: Sheet) -> Table:
    """The columns as they stand, for a reader that knows what they mean."""
    return _read_table(sheet, _names(sheet))


def _stated(sheet: Sheet, key: str) -> int | None:
    """The count in a line such as COMSOL's `% Nodes: 128`, above the data."""
    pattern = re.compile(rf"{key}[\s:=,;|\"]+(\d{{1,18}})(-?D)?\W*", re.IGNORECASE)
    return next((int(found[1]) for found in map(pattern.fullmatch, sheet.preamble) if found), None)


def _names(sheet: Sheet) -> list[str]:
    if sheet.header is None:
        return [str(number) for number in range(1, sheet.width + 1)]
    names = [column_name(cell) for cell in sheet.header.cells]
    for name, count in Counter(filter(None, names)).most_common(1):
        if count > 1:
            raise InputError(
                f"{sheet.path}, line {sheet.header.line}: {count} columns are named {name}. "
                "Give each its own name; positions may need more digits."
            )
    if not names[0] and not any(role_of(name) in ("t", "x") for name in names):
        names[0] = "index"  # As pandas writes it.
    for column, name in enumerate(names):
        if not name and _holds_numbers(sheet, column, name) and not _counts_rows(sheet, column):
            raise InputError(
                f"{sheet.path}, line {sheet.header.line}: column {column + 1} holds numbers but "
                "has no name. Name it, or remove it."
            )
    return names


def _read_table(sheet: Sheet, names: list[str]) -> Table:
    numeric = [i for i, name in enumerate(names) if name and _holds_numbers(sheet, i, name)]
    labelled = [i for i, name in enumerate(names) if role_of(name) == "s" and i not in numeric]
    fewest = max(numeric + labelled, default=0) + 1
    reader = _NumberReader(sheet.path, [names[i] for i in numeric])
    values, lines = array("d"), array("q")
    labels: list[str] = []
    for row in sheet.body():
        if not fewest <= len(row.cells) <= len(names):
            raise InputError(
                f"{sheet.path}, line {row.line}: a ragged row, with {len(row.cells)} values "
                f"where {len(names)} are expected. Fix it, or copy the file again if it is "
                "truncated. With decimal commas, separate values by semicolons."
            )
        values.extend(reader.read(Row(row.line, [row.cells[i] for i in numeric])))
        lines.append(row.line)
        labels.extend(row.cells[i].strip() for i in labelled)
    reader.check_marks()
    matrix = np.frombuffer(values).reshape(len(lines), -1)
    columns: dict[str, NDArray[Any]] = {names[i]: matrix[:, n] for n, i in enumerate(numeric)}
    columns |= {names[i]: np.array(labels[n :: len(labelled)]) for n, i in enumerate(labelled)}
    return Table(sheet.path, columns, np.array(lines), "line")


def _holds_numbers(sheet: Sheet, column: int, name: str) -> bool:
    """A column of notes is left out, but one that ought to hold numbers is held to it."""
    if sheet.header is None or role_of(name) in ("t", "x") or re.search(r"\d|^[uU]$", name):
        return True
    cells = [row.cells[column] for row in sheet.sample if column < len(row.cells)]
    return 2 * sum(map(is_number, cells)) > len(sheet.sample)


def _counts_rows(sheet: Sheet, column: int) -> bool:
    return column == 0 and all(row.cells[0].strip().isdigit() for row in sheet.sample)


class _NumberReader:
    """Reads rows of numbers, and ensures that the file keeps to one decimal mark."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self.path, self.names = path, names
        self.first_with: dict[str, tuple[int, str]] = {}
        self.comma_is_decimal = False

    def read(self, row: Row) -> list[float]:
        joined = "".join(row.cells)
        for mark in ".,":
            if mark in joined and mark not in self.first_with:
                cell = next(cell for cell in row.cells if mark in cell)
                self.first_with[mark] = row.line, cell.strip()
        if "," in joined and not self.comma_is_decimal:
            commas = (cell for cell in row.cells if "," in cell)
            self.comma_is_decimal = not all(map(_COULD_BE_THOUSANDS.fullmatch, commas))
        try:
            if "_" not in joined:  # Python would read 1_0 as 10.
                return [float(cell.replace(",", ".")) for cell in row.cells]
        except ValueError:
            pass
        return [self._number(row, column) for column in range(len(row.cells))]

    def _number(self, row: Row, column: int) -> float:
        cell = row.cells[column].strip()
        try:
            return to_float(cell)
        except ValueError:
            fault = f"{cell!r:.40} is not a number" if cell else "the value is missing"
            raise InputError(
                f"{self.path}, line {row.line}, column {self.names[column]}: {fault}. Write a "
                "plain number, without a unit or thousands separators. A header names t or x."
            ) from None

    def check_marks(self) -> None:
        if "," not in self.first_with:
            return
        line, cell = self.first_with[","]
        if "." in self.first_with:
            other_line, other = self.first_with["."]
            raise InputError(
                f"{self.path}, line {line}: {cell} has a comma, but {other} on line {other_line} "
                "has a point. Use one decimal mark throughout, and no thousands separators."
            )
        if not self.comma_is_decimal:
            raise InputError(
                f"{self.path}, line {line}: the comma in {cell} could be a decimal mark or a "
                "thousands separator. Save the file with decimal points and no separators."
            )


def _check_last_value(sheet: Sheet, text: str, findings: Findings) -> None:
    """A file that is cut inside its last number still parses."""
    lengths = [len(row.cells[-1].strip().lstrip("+-")) for row in sheet.sample[:-1]]
    last = re.split(r"[;|\s]|,(?=\S*\.)", text[-100:])[-1].lstrip("+-")
    if lengths and is_number(last) and len(last) < min(lengths) - 1:
        findings.warn(
            f"{sheet.path} ends in {last}, which is shorter than the values above it and has no "
            "line end. If the file is truncated, copy it again."
        )


def _without_coordinates(table: Table, sheet: Sheet, findings: Findings) -> Iterator[Variable]:
    """A table that names neither t nor x: a matrix, perhaps with times in its first column."""
    columns, header = dict(table.columns), sheet.header is not None
    if len(columns) < 5 or (header and not all(re.search(r"\d|^index$", n) for n in columns)):
        raise InputError(
            f"{table.path} has no header that names t or x. Add one: t, x, u for a value in "
            "each row, or t and the positions for a snapshot in each row."
        )
    table.check_finite()
    matrix = np.column_stack(list(columns.values()))
    if not header and _is_coordinate(matrix[0, 1:]):
        if not np.array_equal(matrix[0], np.arange(len(columns))):  # pandas' column numbers.
            raise InputError(
                f"{table.path}, line {table.places[0]} is evenly spaced, so it could hold "
                "positions or values. Add a header, or start this line with t if it is one."
            )
        matrix = matrix[1:]
    elif "index" in columns and np.array_equal(np.sort(matrix[:, 0]), np.arange(len(matrix))):
        matrix = matrix[np.argsort(matrix[:, 0]), 1:]
    elif "index" in columns or _is_coordinate(matrix[:, 0]):
        for number, line in enumerate(sheet.preamble, 1):
            if re.match(r"[xX]\b", line) or len(_TIME_LABEL.findall(line)) > 3:
                raise InputError(
                    f"{table.path}, line {number} suggests a row for each point, but does not "
                    f"name each of the {len(columns)} columns. Write the header as x, then the "
                    "times; or, if the rows are snapshots, as t, then the positions."
                )
        findings.warn(
            f"{table.path}: took the first column, which has no name, for time. "
            "If it holds positions, name it x in a header."
        )
        named = {"t": columns.pop(next(iter(columns)))} | columns
        if not header:
            named = {"t": named["t"], "u": matrix[:, 1:]}
        yield from Table(table.path, named, table.places, "line").variables(findings)
        return
    blocks = np.split(table.places, np.flatnonzero(np.diff(table.places) > 1) + 1)
    if len(blocks) > 1 and {len(block) for block in blocks} == {len(blocks[0])} - {1}:
        findings.warn(
            f"{table.path}: joined {len(blocks)} blocks of {len(blocks[0])} rows into one matrix. "
            "If they are trajectories or fields, save each in a file of its own."
        )
    columns_are_times = len(_TIME_LABEL.findall(" ".join(columns))) > 3
    yield Variable.of("u", matrix, ("x", "t") if columns_are_times else ())


def _is_coordinate(values: NDArray[np.floating]) -> bool:
    """Evenly spaced in some order, but for faults that are named later."""
    steps = np.diff(np.sort(values))
    usual = np.median(steps) if steps.size > 2 else 0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < 1e-3 * usual) > 0.75)
