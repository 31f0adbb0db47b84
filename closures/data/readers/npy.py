"""NumPy's `.npy` and `.npz` files."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from ...common.errors import InputError
from .findings import Findings
from .variable import Variable, check_fits_memory, is_numeric


def read_npy(path: Path, findings: Findings) -> Iterator[Variable]:
    with path.open("rb") as stream:
        if _holds_objects(stream):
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
                if _holds_objects(stream):
                    findings.warn(f"{path}: {name} holds pickled objects, and was not opened.")
                    continue
                stream.seek(0)
                array = npy.read_array(stream, allow_pickle=False)
            if is_numeric(array):
                yield Variable.of(name, array)


def _holds_objects(stream: IO[bytes]) -> bool:
    first = npy.read_magic(stream) == (1, 0)
    _, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    return dtype.hasobject
