"""What the training loop asks of an optimiser."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...closures.architectures.closure import Vector
from ..methods.samples import Batch

OptimiserState = list[Any]
"""Plain arrays, so that a checkpoint can hold them."""


class Batches(NamedTuple):
    """An epoch's shuffled samples. The last batch is padded, so that it needs no new program."""

    indices: NDArray[np.int32]  # (batch, sample)
    counted: NDArray[np.bool_]

    @classmethod
    def of(cls, order: NDArray[np.integer], size: int) -> "Batches":
        size = min(size, len(order))
        whole = (len(order) - 1) // size * size
        indices = np.concatenate([order[:whole], np.resize(order[whole:], size)], dtype=np.int32)
        counted = np.arange(len(indices)) < len(order)
        return cls(indices.reshape(-1, size), counted.reshape(-1, size))


class Block(NamedTuple):
    """Samples that are in memory, and the batches to take from them.

    An epoch is one block, or a block for each batch if its samples are too many to hold.
    """

    samples: Batch
    times: NDArray[np.float32]
    batches: Batches


class Optimiser(Protocol):
    warning: str | None = None
    """What the user should know of the latest epoch."""

    def start(self, weights: Vector) -> OptimiserState: ...

    def compile(self, weights: Vector, block: Block, steps: int) -> None:
        """Called before the first epoch, of `steps` batches, so that its time is all training."""

    def epoch(
        self,
        weights: Vector,
        state: OptimiserState,
        blocks: Iterable[Block],
        rng: np.random.Generator,
        done: int,
    ) -> tuple[Vector, OptimiserState, float]:
        """After `done` epochs: new weights and state, and the mean loss before each step."""
