"""NumPy's `.npy` and `.npz` files."""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_STORED, ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...common.errors import InputError
from .findings import Findings
from .variable import Index, Variable, check_fits_memory

MAPPED_BYTES = 2**24
"""A larger member of an archive is streamed, unless it is compressed."""
_TOO_SHORT = "The file is truncated or damaged: copy or write it again."
_TOO_LONG = "The file is damaged, or more arrays were appended to it: stack and save them as one."


def read_npy(path: Path, findings: Findings) -> Iterator[Variable]:
    with path.open("rb") as stream:
        shape, fortran, dtype = _read_header(path, stream, path.stat().st_size)
        start = stream.tell()
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled objects, which could run code and are never opened. "
            "Save plain arrays of numbers, with numpy.save or numpy.savez."
        )
    if dtype.kind in "iufc":
        yield _mapped("array", path, start, shape, fortran, dtype)


def read_npz(path: Path, findings: Findings) -> Iterator[Variable]:
    with ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                f"{path} is a zip archive without NumPy arrays. Unpack it, or save a "
                "spreadsheet as CSV and tensors with numpy.savez."
            )
        check_fits_memory(path, sum(each.file_size for each in members if not _is_mapped(each)))
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                shape, fortran, dtype = _read_header(path, stream, member.file_size)
                if dtype.hasobject:
                    findings.warn(f"{path}: {name} holds pickled objects, and was not opened.")
                elif dtype.kind in "iufc" and _is_mapped(member):
                    start = _start(path, member) + stream.tell()
                    while stream.read(MAPPED_BYTES):  # The archive then checks its checksum.
                        pass
                    yield _mapped(name, path, start, shape, fortran, dtype)
                elif dtype.kind in "iufc":
                    stream.seek(0)
                    yield Variable.of(name, npy.read_array(stream, allow_pickle=False))


def _is_mapped(member: ZipInfo) -> bool:
    return member.compress_type == ZIP_STORED and member.file_size > MAPPED_BYTES


def _start(path: Path, member: ZipInfo) -> int:
    """Its own header has 30 bytes, which end in the lengths of two further fields."""
    with path.open("rb") as stream:
        stream.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))


def _mapped(
    name: str, path: Path, start: int, shape: tuple[int, ...], fortran: bool, dtype: np.dtype
) -> Variable:
    def read(index: Index) -> NDArray[Any]:
        # A new map for each part, so that the pages already read are let go.
        return np.array(np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C")[index])

    return Variable(name, shape, read)


def _read_header(
    path: Path, stream: IO[bytes], size: int
) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The array's shape, order and type, which must account for the rest of `size` bytes."""
    first = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    promised, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if held != promised and not dtype.hasobject:
        raise InputError(
            f"{path}: an array's header promises {promised:,} bytes, but {held:,} follow it. "
            + (_TOO_SHORT if held < promised else _TOO_LONG)
        )
    return shape, fortran, dtype
