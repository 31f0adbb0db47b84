"""The coarse data set, a block at a time, so that no file has to fit in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..physics.domain import Domain
from ..physics.filters import Filter
from ..problems.dataset import Trajectories
from .inference.coarsen import filtered
from .inference.fine_data import FineData
from .inference.splits import Part

Progress = Callable[[str, int, int], None]
"""Takes the stage's name, the snapshots done, and their total."""

BLOCK_VALUES = 2**22
_WIDTH, _LONG = 5, 64


@dataclass(frozen=True)
class Blocks:
    fine: FineData
    parts: list[Part]
    coarse: Domain
    filter: Filter
    progress: Progress

    def stream(self, stage: str) -> Iterator[Trajectories]:
        """Split by split, then by trajectory, then by time."""
        done, total = 0, self.fine.trajectories * self.fine.snapshots
        # Each block reads its neighbours' ends too, so it should be much longer than those.
        at_once = max(self._at_once, min(_LONG, BLOCK_VALUES // self.coarse.size // 4))
        for part in self.parts:
            for trajectories in _cut(
                part.trajectories, max(1, self._at_once // len(part.snapshots))
            ):
                for snapshots in _cut(part.snapshots, at_once):
                    self.progress(stage, done, total)
                    yield self._block(part, trajectories, snapshots)
                    done += len(trajectories) * len(snapshots)
        self.progress(stage, total, total)

    @property
    def _at_once(self) -> int:
        """Fine snapshots."""
        return max(1, BLOCK_VALUES // self.fine.domain.size)

    def _read(
        self, trajectories: range, snapshots: range, derivative: bool = False
    ) -> NDArray[np.floating]:
        parts = (
            self.fine.read(trajectories, s, derivative) for s in _cut(snapshots, self._at_once)
        )
        return np.concatenate([filtered(u, self.coarse, self.filter) for u in parts], axis=1)

    def _block(self, part: Part, trajectories: range, snapshots: range) -> Trajectories:
        fine = self.fine
        if fine.has_derivatives:
            u, dudt = (
                self._read(trajectories, snapshots, derivative) for derivative in (False, True)
            )
        else:
            # The stencils reach into the next block, but never into another split.
            start = max(snapshots.start - _WIDTH, part.snapshots.start)
            wider = range(start, min(snapshots.stop + _WIDTH, part.snapshots.stop))
            wide = self._read(trajectories, wider)
            own = np.s_[:, snapshots.start - start : snapshots.stop - start]
            u, dudt = wide[own], time_derivative(wide, fine.dt)[own]
        t = fine.times(trajectories, snapshots)
        return Trajectories(part.split, fine.ids[trajectories], t, u, dudt)


def time_derivative(u: NDArray[np.floating], dt: float) -> NDArray[np.float64]:
    """Along axis 1, by differences over five snapshots: fourth order, and one-sided at the ends."""
    shape, u = u.shape, u.reshape(*u.shape[:2], -1)
    width = min(_WIDTH, shape[1])
    powers = np.vander(np.arange(width), increasing=True)
    slopes = np.pad(powers[:, :-1] * np.arange(1, width), ((0, 0), (1, 0)))
    stencils = slopes @ np.linalg.inv(powers) / dt  # Row i gives the slope at snapshot i.
    middle = width // 2
    windows = np.lib.stride_tricks.sliding_window_view(u, width, axis=1)
    inner = np.einsum("stxw,w->stx", windows, stencils[middle])
    first, last = stencils[:middle] @ u[:, :width], stencils[middle + 1 :] @ u[:, -width:]
    return np.concatenate([first, inner, last], axis=1).reshape(shape)


def _cut(whole: range, size: int) -> Iterator[range]:
    return (whole[start : start + size] for start in range(0, len(whole), size))
