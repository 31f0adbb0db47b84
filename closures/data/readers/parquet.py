"""Parquet tables: long, wide, or with a list of values in each row, as data sets are."""

from collections.abc import Iterator
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ...common.errors import InputError
from ...physics.domain import Domain
from ...problems.dataset import METADATA_KEY, read_problem
from ...problems.problem import SPLITS, Problem
from .findings import Findings
from .table import Table
from .variable import Variable, check_fits_memory, role_of


def read(path: Path, findings: Findings) -> Iterator[Variable]:
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream, page_checksum_verification=True)
        groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        check_fits_memory(path, sum(8 * chunk.num_values for chunk in chunks))
        stored = file.read()
    columns = {
        name: values
        for name, column in zip(stored.column_names, stored.columns, strict=True)
        if not name.startswith("__index") and (values := _values(path, name, column)) is not None
    }
    problem = read_problem(path) if METADATA_KEY in (stored.schema.metadata or {}) else None
    if problem:
        yield from _stated(problem)
        if problem.derivatives_estimated:
            columns.pop("dudt", None)
        if problem.recipe and {"split", "trajectory"} <= set(stored.column_names):
            # Generated trajectories may be numbered within their split.
            split = pc.index_in(stored["split"], pa.array(SPLITS)).to_numpy()
            pairs = np.column_stack([split, columns["trajectory"]])
            columns["trajectory"] = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    rows = np.arange(1, stored.num_rows + 1)
    for variable in Table(path, columns, rows, "row").variables(findings):
        holds_states = variable.name in ("u", "dudt")
        yield _unflattened(variable, problem.domain) if problem and holds_states else variable


def _stated(problem: Problem) -> Iterator[Variable]:
    """A data set's coefficients and grid."""
    domain = problem.domain
    yield from starmap(Variable.of, problem.equation.coefficients.items())
    if domain.has_grid:
        yield from map(Variable.of, ("length", "ly"), domain.lengths)
    if domain.has_grid and not domain.is_periodic_scalar:
        for name, cells, width in zip("xy", domain.sizes, domain.spacings, strict=False):
            yield Variable.of(name, (np.arange(cells) + 0.5) * width)


def _unflattened(rows: Variable, domain: Domain) -> Variable:
    dims = (*rows.dims[:-1], *["field"] * domain.has_field_axis, *"xy"[: domain.dimensions])
    return Variable.of(rows.name, rows.values().reshape(*rows.shape[:-1], *domain.shape), dims)


def _values(path: Path, name: str, column: pa.ChunkedArray) -> NDArray[Any] | None:
    """A column's numbers, (row,) or (row, point). Text counts only as a trajectory's name."""
    kind = column.type
    if hasattr(kind, "value_field"):
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        for row in np.flatnonzero(lengths != lengths[:1])[:1]:
            raise InputError(
                f"{path}, row {row + 1}: {name} has {lengths[row]} values, but {lengths[0]} in "
                "the first row. Give every row the same points."
            )
        flat = _values(path, name, pc.list_flatten(column))
        if flat is not None and flat.ndim == 2 and min(lengths[0], flat.shape[1]) > 1:
            raise InputError(
                f"{path}: each row of {name} holds {lengths[0]} lists, which may be fields or a "
                "second space dimension. Give each field a column, with one list in a row."
            )
        return None if flat is None else flat.reshape(len(column), -1)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return np.asarray(column.to_numpy())
    if pa.types.is_decimal(kind):
        return np.asarray(column.cast(pa.float64()).to_numpy())
    if role_of(name) == "s":
        return np.array(column.to_pylist(), str)
    if role_of(name) in ("t", "x"):
        raise InputError(f"{path}: the column {name} holds {kind}. Store it as numbers.")
    return None
