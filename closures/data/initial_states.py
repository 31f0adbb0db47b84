"""States to predict from, in a user's `.npy` or CSV file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.errors import InputError
from ..common.text import read_head, read_text
from ..physics.domain import Domain
from .readers.csv import SIZE_LIMIT, read_columns
from .readers.csv_rows import Sheet
from .readers.findings import Findings
from .readers.formats import read_variables
from .readers.numerals import NUMERAL, is_number, to_float
from .readers.variable import normalised, role_of

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class InitialStates:
    u: NDArray[Any]
    """(trajectory, *state), or a single state."""
    t: ArrayLike = 0.0
    """Each one's time, if the file has a column for it."""


def read_initial_states(path: Path, domain: Domain) -> InitialStates:
    """A table has a row for each state, or a row for each cell, or is one state's matrix."""
    if read_head(path).startswith(np.lib.format.MAGIC_PREFIX) or path.suffix.lower() == ".npy":
        for array in read_variables(path, Findings()):
            return InitialStates(array.values())
        raise InputError(f"{path} holds no numbers. Save the initial states with numpy.save.")
    sheet = Sheet(path, read_text(path, SIZE_LIMIT), fewest=1)
    table = read_columns(sheet)
    table.check_finite()
    try:
        if sheet.header is None:
            matrix = _without_column_numbers(np.column_stack([*table.columns.values()]))
            return InitialStates(_of_matrix(matrix, domain))
        return _of_named(dict(table.columns), domain)
    except InputError as error:
        raise InputError(f"{path} {error}") from None


def _without_column_numbers(matrix: NDArray[Any]) -> NDArray[Any]:
    """pandas writes 0, 1, 2, ... above columns that have no names."""
    if min(matrix.shape) < 2 or not np.array_equal(matrix[0], np.arange(matrix.shape[1])):
        return matrix
    if matrix.shape[1] < 5:
        raise InputError(
            "starts with a row that could be a state, or number the columns. Add a header of names."
        )
    return matrix[1:]


def _of_matrix(matrix: NDArray[Any], domain: Domain) -> NDArray[Any]:
    rows, columns = matrix.shape
    if columns == domain.size:
        if domain.is_periodic_scalar and rows > 1 and _are_positions(matrix[0], domain.dx):
            raise InputError(
                "starts with a row that could hold positions or values. "
                "Remove it, or add a header such as u0, u1, ..."
            )
        return matrix.reshape(-1, *domain.shape)
    if matrix.shape in ((domain.size, 1), (math.prod(domain.shape[:-1]), domain.shape[-1])):
        return matrix.reshape(domain.shape)
    raise InputError(
        f"has values of shape {matrix.shape}, but this model's state has shape {domain.shape}. "
        f"Give a row of {domain.size} values for each state, or a row for each cell under a "
        f"header that names {', '.join(domain.fields)}."
    )


def _of_named(columns: Columns, domain: Domain) -> InitialStates:
    fields = [_take(columns, field) for field in domain.fields]
    times = [columns.pop(name) for name in list(columns) if role_of(name) == "t"]
    positions = [_take(columns, axis) for axis in "xy"[: domain.dimensions]]
    columns = {n: v for n, v in columns.items() if n != "index" and role_of(n) != "s"}
    if all(field is not None for field in fields):
        values = np.stack(fields)
    elif len(fields) == len(columns) == 1:
        values = np.stack([*columns.values()])
    elif len(columns) > 1 and all(each is None for each in (*fields, *positions)):
        matrix = np.column_stack([columns[name] for name in _in_order(list(columns), domain)])
        return _with_times(_of_matrix(matrix, domain), times, domain)
    else:
        raise InputError(f"needs a column for each field. Name them {', '.join(domain.fields)}.")
    states = _by_cell(values, positions, domain) if domain.dimensions else values.T
    return _with_times(states, times, domain)


def _take(columns: Columns, name: str) -> Any:
    """The column of this name, whatever its unit, and whatever its case if none has the same."""
    alike = [each for each in columns if normalised(each) == normalised(name)]
    return columns.pop(name if name in alike else alike[0]) if alike else None


def _with_times(states: NDArray[Any], times: list[NDArray[Any]], domain: Domain) -> InitialStates:
    if not times:
        return InitialStates(states)
    if states.shape != domain.shape:
        return InitialStates(states, times[0])
    if np.ptp(times[0]):
        raise InputError("has several times in the rows of one state. Keep those of one time.")
    return InitialStates(states, times[0][0])


def _by_cell(values: NDArray[Any], positions: list[Any], domain: Domain) -> NDArray[Any]:
    """One state from (field, row). Rows are in the order of the cells, or say where they are."""
    if values.size != domain.size:
        raise InputError(
            f"has {values.shape[1]} rows, but this model's state has shape {domain.shape}. "
            "Give a row for each cell of one state, or a row for each state."
        )
    if all(axis is None for axis in positions):
        return values.reshape(domain.shape)
    if any(axis is None for axis in positions):
        raise InputError("has only one of the columns x and y. Add the other.")
    cells = [np.round((p - p.min()) / dx) for p, dx in zip(positions, domain.spacings, strict=True)]
    order = np.lexsort(cells[::-1])
    if not np.array_equal(
        np.array(cells)[:, order], np.indices(domain.sizes).reshape(len(cells), -1)
    ):
        raise InputError(
            f"has positions that are not those of the model's cells, which are {domain.dx:g} "
            "apart in x. Give a state on the model's grid."
        )
    return values[:, order].reshape(domain.shape)


def _in_order(names: list[str], domain: Domain) -> list[str]:
    """Labels such as h0, h1, u0, u1: by field, and then by their numbers."""
    fields = [normalised(field) for field in domain.fields]
    places = {}
    for name in names:
        label = re.sub(r"(?<=[^\W\d])-", "_", name)  # In u-1, u-2 it is a hyphen.
        word = "" if is_number(label) else normalised(label)
        named = [field for field in fields if word.startswith(field)]
        field = max(named, key=len, default=fields[0])
        numbers = re.findall(NUMERAL, label, re.IGNORECASE)
        places[fields.index(field), *map(to_float, numbers)] = name
    if len(places) < len(names) or any(len(place) < 2 for place in places):
        raise InputError(
            f"has the columns {', '.join(names):.60}, whose order in a state cannot be told. "
            f"Name them {', '.join(domain.fields)}, or number them as {domain.fields[0]}_0."
        )
    return [places[place] for place in sorted(places)]


def _are_positions(row: NDArray[Any], dx: float) -> bool:
    return bool(np.allclose(np.diff(row), dx, rtol=0.05))
