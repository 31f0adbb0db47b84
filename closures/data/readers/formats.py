"""Which reader takes a file. A new format is a file here and a line in `FORMATS`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ...common.errors import InputError
from ...common.text import read_head
from . import csv, hdf5, matlab, netcdf, npy, parquet
from .findings import Findings
from .variable import Index, Variable


@dataclass(frozen=True)
class Format:
    name: str
    read: Callable[[Path, Findings], Iterable[Variable]]
    signature: bytes = b""
    suffixes: tuple[str, ...] = ()


FORMATS = [
    Format("HDF5", hdf5.read, b"\x89HDF\r\n\x1a\n", (".h5", ".hdf5", ".jld2")),
    Format("NumPy", npy.read_npy, b"\x93NUMPY", (".npy",)),
    Format("NumPy archive", npy.read_npz, b"PK\x03\x04", (".npz",)),
    Format("MATLAB", matlab.read, b"MATLAB 5.0", (".mat",)),
    Format("NetCDF", netcdf.read, b"CDF", (".nc",)),
    Format("Parquet", parquet.read, b"PAR1", (".parquet",)),
]
_TEXT = Format("CSV", csv.read)
_AFTER_USER_BLOCK = (512, 1024, 2048)  # MATLAB 7.3 and JLD2 put a header before their HDF5.


def read_variables(path: Path, findings: Findings) -> list[Variable]:
    """The file's arrays of numbers. Its content tells its format before its name does."""
    kind = _format_of(path)
    findings.conclude("format", kind.name)
    with _read_errors(path, kind):
        return [_guarded(found, path, kind) for found in kind.read(path, findings) if found.size]


def _format_of(path: Path) -> Format:
    head = read_head(path)
    if not head:
        raise InputError(f"{path} is empty. Copy or write it again.")
    if head[:1] == b"\x80" and head[1:2] in b"\2\3\4\5":
        raise InputError(
            f"{path} is a pickle, which could run code and is never opened. "
            "Save its arrays with numpy.savez."
        )
    if any(head.startswith(FORMATS[0].signature, start) for start in _AFTER_USER_BLOCK):
        return FORMATS[0]
    by_content = [kind for kind in FORMATS if head.startswith(kind.signature)]
    by_name = [kind for kind in FORMATS if path.suffix.lower() in kind.suffixes]
    return [*by_content, *by_name, _TEXT][0]


def _guarded(variable: Variable, path: Path, kind: Format) -> Variable:
    def read(index: Index) -> NDArray[Any]:
        with _read_errors(path, kind):
            return variable.read(index)

    return replace(variable, read=read)


@contextmanager
def _read_errors(path: Path, kind: Format) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path} asks for more memory than there is. If it is not damaged, save it as HDF5 "
            "or .npy, which are streamed."
        ) from None
    except Exception as error:  # The libraries raise all kinds on damaged files.
        raise InputError(
            f"{path} cannot be read as {kind.name} ({error!s:.200}). "
            "It is truncated or damaged: copy or write it again."
        ) from error
