"""NumPy's `.npy` and `.npz` files."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from ...common.errors import InputError
from .findings import Findings
from .variable import Variable, check_fits_memory, is_numeric

_TOO_SHORT = "The file is truncated or damaged: copy or write it again."
_TOO_LONG = "The file is damaged, or more arrays were appended to it: stack and save them as one."


def read_npy(path: Path, findings: Findings) -> Iterator[Variable]:
    with path.open("rb") as stream:
        if _read_header(path, stream, path.stat().st_size).hasobject:
            raise InputError(
                f"{path} holds pickled objects, which could run code and are never opened. "
                "Save plain arrays of numbers, with numpy.save or numpy.savez."
            )
    array = npy.open_memmap(path, "r")
    if is_numeric(array):
        # A new map for each part, so that the pages already read are let go.
        yield Variable("array", array.shape, lambda at: np.array(npy.open_memmap(path, "r")[at]))


def read_npz(path: Path, findings: Findings) -> Iterator[Variable]:
    with ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                f"{path} is a zip archive without NumPy arrays. Unpack it, or save a "
                "spreadsheet as CSV and tensors with numpy.savez."
            )
        check_fits_memory(path, sum(member.file_size for member in members))
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                if _read_header(path, stream, member.file_size).hasobject:
                    findings.warn(f"{path}: {name} holds pickled objects, and was not opened.")
                    continue
                stream.seek(0)
                array = npy.read_array(stream, allow_pickle=False)
            if is_numeric(array):
                yield Variable.of(name, array)


def _read_header(path: Path, stream: IO[bytes], size: int) -> np.dtype:
    """The array's type. Its shape must account for the rest of the stream's `size` bytes."""
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    promised, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if held != promised and not dtype.hasobject:
        raise InputError(
            f"{path}: an array's header promises {promised:,} bytes, but {held:,} follow it. "
            + (_TOO_SHORT if held < promised else _TOO_LONG)
        )
    return dtype
