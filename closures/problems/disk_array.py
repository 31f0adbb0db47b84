"""Arrays of trajectories that are too large for memory."""

import errno
import math
import shutil
import weakref
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..common.cache import cache_folder

PIECE = 1 << 22
"""Values."""


def pieces(shape: tuple[int, ...]) -> Iterator[tuple[slice, slice]]:
    """Cuts (trajectory, snapshot, *state) into parts that fit in memory, in the rows' order."""
    snapshots = max(1, PIECE // math.prod(shape[2:]))
    trajectories = max(1, snapshots // shape[1])
    for row in range(0, shape[0], trajectories):
        for first in range(0, shape[1], snapshots):
            yield slice(row, row + trajectories), slice(first, first + snapshots)


class DiskArray:
    """An array in a nameless file of the cache folder. Indexing it reads just those values.

    The file is mapped only during an access, so what was read does not add up in memory.
    """

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.shape, self.dtype, folder = shape, np.dtype(dtype), cache_folder()
        size = math.prod(shape) * self.dtype.itemsize
        if size > shutil.disk_usage(folder).free:
            remedy = "Set CLOSURE_STUDY_CACHE to a folder with room"
            raise OSError(errno.ENOSPC, f"The data need {size / 2**30:.1f} GiB. {remedy}", folder)
        self._file = TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115 (it lives as this does)
        weakref.finalize(self, self._file.close)
        for start in range(0, size, PIECE):  # A full disk would kill a process that writes a map.
            self._file.write(bytes(min(PIECE, size - start)))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return np.array(self._mapped()[index])

    def __setitem__(self, index: Any, values: NDArray[Any]) -> None:
        self._mapped()[index] = values

    def min(self) -> Any:
        return min(self[piece].min() for piece in pieces(self.shape))

    def max(self) -> Any:
        return max(self[piece].max() for piece in pieces(self.shape))

    def _mapped(self) -> NDArray[Any]:
        return np.memmap(self._file, self.dtype, "r+", shape=self.shape)
