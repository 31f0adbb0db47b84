"""MATLAB files up to v7. Those of v7.3 are HDF5."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from .findings import Findings
from .variable import Variable, check_fits_memory, check_nesting, is_numeric


def read(path: Path, findings: Findings) -> Iterator[Variable]:
    with path.open("rb") as stream:
        check_fits_memory(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(stream)))
        content = loadmat(stream)
    for name, value in content.items():
        if not name.startswith("__"):
            yield from _arrays(path, name, value)


def _arrays(path: Path, name: str, value: Any) -> Iterator[Variable]:
    """The arrays in a value, through structs and cells."""
    check_nesting(path, name)
    if not isinstance(value, np.ndarray):  # A sparse matrix, or part of a function handle.
        return
    if is_numeric(value):
        yield Variable.of(name, value)
    elif value.dtype.names or value.dtype.hasobject:
        for number, item in enumerate(value.ravel(order="F"), 1):
            place = name if value.size == 1 else f"{name}/{number}"
            for field in value.dtype.names or ():
                yield from _arrays(path, f"{place}/{field}", item[field])
            if not value.dtype.names:
                yield from _arrays(path, f"{name}/{number}", item)
