"""HDF5 files, which include PDEBench's, The Well's, JLD2, NetCDF-4 and MATLAB v7.3."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...common.text import read_head
from . import the_well
from .findings import Findings
from .netcdf import attributes, decoded
from .variable import Index, Variable, check_nesting, is_numeric

OBJECT_LIMIT = 100_000
_RANGE_LIMIT = 2**24
_COMPLEX = ("real", "imag")


def read(path: Path, findings: Findings) -> Iterator[Variable]:
    matlab = read_head(path, 6) == b"MATLAB"
    with h5py.File(path, "r", locking=False) as file:
        for found in attributes("", file.attrs):
            if found.name == "Nu" and "tensor" in file:  # PDEBench solves with a viscosity Nu / π.
                found = Variable.of("viscosity", found.values() / math.pi)
            yield found
        the_well.check_boundaries(path, file, findings)
        for name in _names(path, file):
            item = file[name]
            yield from attributes(name, item.attrs)
            if isinstance(item, h5py.Dataset) and _holds_data(item):
                yield from _variables(path, name, item, matlab)


def _names(path: Path, file: h5py.File) -> list[str]:
    names: list[str] = []

    def note(name: str) -> bool | None:
        names.append(name)
        return len(names) > OBJECT_LIMIT or None  # Anything but None ends the visit.

    if file.visit(note):
        raise InputError(
            f"{path} holds more than {OBJECT_LIMIT} objects. Save the trajectories as one array."
        )
    check_nesting(path, max(names, key=lambda name: name.count("/"), default=""))
    return [name for name in names if not name.startswith(("#refs#", "#subsystem#", "_types"))]


def _holds_data(dataset: h5py.Dataset) -> bool:
    """Not so for MATLAB's text and empty arrays, nor NetCDF's dimensions without coordinates."""
    return not (
        dataset.shape is None
        or "MATLAB_int_decode" in dataset.attrs
        or "MATLAB_empty" in dataset.attrs
        or "not a netCDF variable" in str(dataset.attrs.get("NAME", ""))
    )


def _variables(path: Path, name: str, dataset: h5py.Dataset, matlab: bool) -> Iterator[Variable]:
    try:
        dtype = dataset.dtype
    except (TypeError, ValueError):  # A type of Julia's own.
        return
    order = -1 if matlab else 1  # MATLAB stores its axes in reverse.
    place = dataset.name

    def read(index: Index) -> NDArray[Any]:
        with h5py.File(path, "r", locking=False) as file:
            values = np.asarray(file[place][index[::order]])
        values = values["real"] + 1j * values["imag"] if dtype.names else values
        return values.T if matlab else values

    if dtype.kind in "iufc" or dtype.names == _COMPLEX:
        variable = Variable(name, dataset.shape[::order], read, _dims(dataset)[::order])
        yield decoded(variable, dataset.attrs)
    elif matlab and h5py.check_ref_dtype(dtype) and dataset.size <= OBJECT_LIMIT:  # A cell array.
        for number, reference in enumerate(np.ravel(dataset[()]), 1):
            cell = dataset.file[reference]
            if isinstance(cell, h5py.Dataset) and _holds_data(cell) and cell.dtype != object:
                yield from _variables(path, f"{name}/{number}", cell, matlab)
    elif dtype.names and dataset.size == 1:
        yield from _fields(dataset.file, name, np.ravel(dataset[...])[0])


def _dims(dataset: h5py.Dataset) -> tuple[str, ...]:
    names = [dim.label or (dim[0].name.lstrip("/") if len(dim) else "") for dim in dataset.dims]
    return tuple(names) if any(names) else the_well.axis_names(dataset)


def _fields(file: h5py.File, name: str, record: np.void) -> Iterator[Variable]:
    """The numbers in a record, such as a named tuple of Julia's."""
    fields = record.dtype.names or ()
    if {"ref", "step", "len", "offset"} <= set(fields) and record["len"] <= _RANGE_LIMIT:
        # Julia's range. Its start and step may each be a pair of numbers, to be added.
        start, step = (np.sum(record[key].tolist()) for key in ("ref", "step"))
        yield Variable.of(name, start + step * (np.arange(record["len"]) + 1 - record["offset"]))
        return
    for field in fields:
        value = record[field]
        if isinstance(value, h5py.Reference) and value:
            target = file[value]
            small = isinstance(target, h5py.Dataset) and (target.size or 0) <= _RANGE_LIMIT
            value = target[()] if small else None
        if isinstance(value, np.void):
            check_nesting(Path(file.filename), name)
            yield from _fields(file, f"{name}/{field}", value)
        elif is_numeric(value):
            yield Variable.of(f"{name}/{field}", value)
