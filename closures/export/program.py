"""A closure as a list of steps on named arrays, which every format can print.

An array is (channel, *cells). The state is the array `u`, and the term is `out`.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

Shape = tuple[int, ...]
AXES = "xy"
LARGEST_TABLE = 65_535
"""gfortran refuses a constant with more values."""


@dataclass(frozen=True)
class Formula:
    """Each element of `target`, as a Python expression in its indices c, x and y.

    It may use arithmetic, `abs`, `sqrt`, and elements of arrays and tables. `parts` follow each
    other along `axis`, each with its length there, and with its index counted from 0.
    """

    comment: str
    target: str
    shape: Shape
    parts: list[tuple[int, str]]
    axis: int = 0
    tiled: bool = False
    """Whether `shape` is one tile of a larger target."""


@dataclass(frozen=True)
class Convolution:
    """target[o, x] = bias[o] + Σ kernel[o, i, k] source[i, x + k], and likewise in 0-D and 2-D."""

    comment: str
    target: str
    shape: Shape
    source: str
    kernels: list[str]
    """Tables that are one kernel when they are joined along o."""
    bias: str | None
    tanh: bool


@dataclass(frozen=True)
class Transform:
    """Hartley's transform in place: a real Fourier transform that is its own inverse.

    Along x, it multiplies by the matrix whose element (j, k) is the table `cas_x` at j k mod n.
    The array `halfway` holds that, before the same is done along y.
    """

    comment: str
    target: str
    shape: Shape


@dataclass(frozen=True)
class Tiles:
    """Steps that are done for each `tile`, whose first cell is in the tables `tile_x`, `tile_y`."""

    comment: str
    count: int
    steps: "list[Step]"


Step = Formula | Convolution | Transform | Tiles


@dataclass(frozen=True)
class Table:
    comment: str
    values: NDArray
    axes: tuple[str, ...] = ()
    """What each index counts, where that is not plain."""


@dataclass
class Program:
    shape: Shape
    """That of `u` and `out`."""
    tables: dict[str, Table] = field(default_factory=dict)
    arrays: dict[str, Shape] = field(default_factory=dict)
    """Those for intermediate results."""
    steps: list[Step] = field(default_factory=list)

    @property
    def cells(self) -> Shape:
        return self.shape[1:]

    @property
    def axes(self) -> str:
        return AXES[: len(self.cells)]

    @property
    def stack_bytes(self) -> int:
        return 8 * sum(map(math.prod, self.arrays.values()))

    def at(self, array: str, channel: object = "c", *cell: str) -> str:
        """An element of an array, by default in the cell being computed."""
        return f"{array}[{', '.join([str(channel), *(cell or self.axes)])}]"

    def table(self, name: str, values: ArrayLike, comment: str, *axes: str) -> str:
        values = np.asarray(values)
        exact = values if values.dtype.kind == "i" else values.astype(np.float64)
        self.tables[name] = Table(comment, exact, axes)
        return name

    def add(self, step: Formula | Convolution | Transform) -> str:
        if step.target != "out":
            self.arrays.setdefault(step.target, step.shape)
        self.steps.append(step)
        return step.target

    def define(
        self, target: str, comment: str, *parts: tuple[int, str], cells: Shape | None = None
    ) -> str:
        """Adds the formula of an array from those of its channels."""
        shape = (sum(count for count, _ in parts), *(cells or self.cells))
        return self.add(Formula(comment, target, shape, list(parts)))
