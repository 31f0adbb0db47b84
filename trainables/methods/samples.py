"""The training samples, which are cut from the trajectories as they are needed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...closures.problems.dataset import Trajectories

Batch = NDArray[np.floating]
"""(sample, 1 + target, *state): each sample's input state, then what it should predict."""


@dataclass(frozen=True)
class Samples:
    """Consecutive windows of `n_t` steps, which share their end points.

    Without `n_t`, each snapshot is a sample, whose target is its time derivative.
    """

    train: Trajectories
    snapshots: int
    n_t: int | None = None

    def __len__(self) -> int:
        return len(self.train.u) * self._each

    def __getitem__(self, index: Any) -> Batch:
        rows, starts = self._places(index)
        if self.n_t is None:
            return np.stack([self.train.u[rows, starts], self.train.dudt[rows, starts]], axis=1)
        return self.train.u[rows[:, None], starts[:, None] + np.arange(self.n_t + 1)]

    def times(self, index: Any) -> NDArray[np.float32]:
        """Those of the input states."""
        return self.train.t[self._places(index)].astype(np.float32)

    @property
    def bytes_each(self) -> int:
        return 4 * (1 + (self.n_t or 1)) * math.prod(self.train.u.shape[2:])

    @property
    def _each(self) -> int:
        return self.snapshots if self.n_t is None else (self.snapshots - 1) // self.n_t

    def _places(self, index: Any) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        numbers = np.arange(len(self))[index] if isinstance(index, slice) else np.asarray(index)
        rows, within = np.divmod(numbers, self._each)
        return rows, within * (self.n_t or 1)
