"""Classic NetCDF files, and the attributes that they share with NetCDF-4, which is HDF5."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from ...common.errors import InputError
from ...common.text import read_head
from .findings import Findings
from .variable import Index, Variable, is_numeric

_MISSING = ("_FillValue", "missing_value")


def read(path: Path, findings: Findings) -> Iterator[Variable]:
    if read_head(path, 4) == b"CDF\5":
        raise InputError(f"{path} is NetCDF's CDF-5. Convert it with `nccopy -k netCDF-4`.")
    with _mapped(path) as file:
        found = list(attributes("", file._attributes))
        found += [
            decoded(
                Variable(name, stored.shape, partial(_part, path, name), stored.dimensions),
                stored._attributes,
            )
            for name, stored in file.variables.items()
            if is_numeric(stored.data)
        ]
    yield from found


def _part(path: Path, name: str, index: Index) -> NDArray[Any]:
    """A new map for each part, so that the pages already read are let go."""
    with _mapped(path) as file:
        return np.array(file.variables[name].data[index])


@contextmanager
def _mapped(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        yield file


def attributes(group: str, stored: Mapping[str, Any]) -> Iterator[Variable]:
    """The attributes that are single numbers."""
    for name in stored:
        try:
            value = stored[name]
        except (OSError, TypeError):  # Of a type that NumPy lacks, so not a number.
            continue
        if is_numeric(value) and np.size(value) == 1:
            yield Variable.of(f"{group}/{name}".lstrip("/"), np.reshape(value, ()))


def decoded(variable: Variable, stored: Mapping[str, Any]) -> Variable:
    """With the scale and offset of the CF conventions applied, and NaN for missing values."""
    places = np.ravel(stored.get("offset", []))  # jax-cfd's, on its staggered grid.
    if is_numeric(places) and np.isin(places, (0, 0.5, 1)).all():
        variable = replace(variable, offsets=tuple(places.tolist()))
    missing = [value for key in _MISSING if key in stored for value in np.ravel(stored[key])]
    scale, offset = stored.get("scale_factor"), stored.get("add_offset")

    def read(index: Index) -> NDArray[Any]:
        packed = variable.read(index)
        values = packed if scale is None else packed * np.ravel(scale).astype(float)[0]
        values = values if offset is None else values + np.ravel(offset).astype(float)[0]
        absent = np.isin(packed, missing)
        return np.where(absent, np.nan, values) if absent.any() else values

    plain = not missing and scale is None and offset is None
    return variable if plain else replace(variable, read=read)
