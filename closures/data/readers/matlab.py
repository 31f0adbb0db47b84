"""MATLAB files up to v7. Those of v7.3 are HDF5."""

import math
import mmap
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from .findings import Findings
from .variable import Variable, check_fits_memory, check_nesting, is_numeric

# Level 5's data types and array classes.
_MATRIX, _COMPRESSED, _VALUES = 14, 15, {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CELL_OR_STRUCT, _NUMERIC, _COMPLEX_FLAG = (1, 2), range(6, 16), 0x800


def read(path: Path, findings: Findings) -> Iterator[Variable]:
    with path.open("rb") as stream:
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
            _check_tags(data)
        check_fits_memory(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(stream)))
        content = loadmat(stream)
    for name, value in content.items():
        if not name.startswith("__"):
            yield from _arrays(path, name, value)


def _check_tags(data: mmap.mmap) -> None:
    """SciPy trusts an element's tag, and a damaged one can crash the interpreter."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])  # Level 4 has no tags.
    at, parts_due = 128, 0
    while order and at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # A small element, with its values inside the tag.
            kind, size = kind & 0xFFFF, 0
        valid = kind in _VALUES or (kind in (_MATRIX, _COMPRESSED) and not parts_due)
        parts_due = max(parts_due - 1, 0)
        if kind == _MATRIX and size:
            flags, _, _, length = struct.unpack_from(f"{order}4I", data, at + 16)
            if flags & 0xFF in _NUMERIC:  # Flags, shape, name, real and perhaps imaginary values.
                parts_due = 4 + bool(flags & _COMPLEX_FLAG)
            elif flags & 0xFF in _CELL_OR_STRUCT:
                shape = struct.unpack_from(f"{order}{length // 4}I", data, at + 32)
                valid = valid and math.prod(shape) <= len(data)
            size = 0  # Its parts come next.
        if not valid:
            raise ValueError(f"bad tag at byte {at}")
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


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
