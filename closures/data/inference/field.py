"""Arrays read as (trajectory, snapshot, component, *points), whatever the order of their axes."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...physics.domain import Domain
from ..readers.variable import Variable
from .layout import axis_names
from .selection import sample

POINT_LIMIT, POINT_LIMIT_IN_2D = 2**20, 2**24
_LARGEST = 1e30  # NetCDF fills what was never written with 1e37.
_NEGLIGIBLE_IMAGINARY = 1e-4


def parts_of(variable: Variable, wanted: Domain) -> int:
    """2 if its values are complex and give two fields each. An inverse FFT's residue does not."""
    first = (slice(1),) * len(variable.shape)
    if len(wanted.fields) == 1 or not np.iscomplexobj(variable.read(first)):
        return 1
    return 1 + bool(_imaginary(sample(variable)).any())


def _imaginary(values: NDArray[np.complexfloating]) -> NDArray[np.bool]:
    return np.abs(values.imag) > _NEGLIGIBLE_IMAGINARY * np.nan_to_num(np.abs(values.real)).max()


@dataclass(frozen=True)
class Field:
    """One array, or one of its channels."""

    path: Path
    variable: Variable
    axes: str
    wanted: Domain
    parts: int = 1
    channel: int | None = None

    def __post_init__(self) -> None:
        place = f"{self.path}: {self.variable}"
        limit = POINT_LIMIT if self.wanted.dimensions < 2 else POINT_LIMIT_IN_2D
        if math.prod(self.points) > limit:
            raise InputError(f"{place} is past the limit of {limit} points. Save fewer.")
        if self.size("t") < 2:
            raise InputError(f"{place} has one snapshot. Save whole trajectories.")

    @property
    def layout(self) -> str:
        return ", ".join(axis_names(self.wanted).get(letter, "1") for letter in self.axes)

    def size(self, letter: str) -> int:
        return self.variable.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(self.size(letter) for letter in "xy"[: self.wanted.dimensions])

    @property
    def channels(self) -> range:
        return range(self.size("c"))[self._channels]

    @property
    def _channels(self) -> slice:
        return slice(None) if self.channel is None else slice(self.channel, self.channel + 1)

    def each_channel(self) -> list["Field"]:
        return [replace(self, channel=channel) for channel in self.channels]

    @property
    def components(self) -> list[str]:
        """Where each comes from, in words."""
        names = [self.variable.name] * len(self.channels)
        if self.axes[0] == "c" and self.variable.members:
            names = [self.variable.members[channel].name for channel in self.channels]
        elif self.size("c") > 1:
            names = [f"channel {channel} of {self.variable.name}" for channel in self.channels]
        parts = ["the real part of ", "the imaginary part of "] if self.parts == 2 else [""]
        return [part + name for name in names for part in parts]

    def read(self, trajectories: slice, snapshots: slice) -> NDArray[np.floating]:
        """Real and finite values, in float64 if the file has that precision."""
        chosen = {"s": trajectories, "t": snapshots, "c": self._channels}
        index = tuple(chosen.get(letter, slice(None)) for letter in self.axes)
        values = self.variable.read(index)
        if np.iscomplexobj(values) and self.parts == 1:
            remedy = (
                "The field must be real: a complex one needs an equation with a field for its "
                "real part, and the next for its imaginary part."
            )
            self._refuse(values, index, _imaginary(values), remedy)
        parts = [self._arranged(np.real(values), index)]
        if self.parts == 1:
            return parts[0]
        parts.append(self._arranged(np.imag(values), index))
        return np.stack(parts, axis=3).reshape(*parts[0].shape[:2], -1, *self.points)

    def _arranged(self, values: NDArray, index: tuple[slice, ...]) -> NDArray[np.floating]:
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        if not (values.min() > -_LARGEST and values.max() < _LARGEST):
            remedy = "Every value must be a finite number: fix it, or cut the data before it."
            self._refuse(values, index, ~(np.abs(values) < _LARGEST), remedy)
        sizes = dict(zip(self.axes, values.shape, strict=True))
        kept = [self.axes.index(letter) for letter in "stcxy" if letter in self.axes]
        values = np.moveaxis(values, kept, range(len(kept)))
        return values.reshape(*(sizes.get(letter, 1) for letter in "stc"), *self.points)

    def _refuse(
        self, values: NDArray, index: tuple[slice, ...], faults: NDArray[np.bool], remedy: str
    ) -> None:
        if not faults.any():
            return
        within = np.unravel_index(faults.argmax(), faults.shape)
        parts = zip(self.variable.shape, index, within, strict=True)
        place = [range(length)[part][offset] for length, part, offset in parts]
        value = "NaN or missing" if np.isnan(values[within]) else f"{values[within]:.4g}"
        raise InputError(
            f"{self.path}: {self.variable.name}{place} ({self.layout}; counted from 0) is "
            f"{value}. {remedy}"
        )
