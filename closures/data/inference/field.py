"""An array read as (trajectory, snapshot, point), whatever the order of its axes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ..readers.variable import Variable
from .layout import AXIS_NAMES

POINT_LIMIT = 2**20
_LARGEST = 1e30  # NetCDF fills what was never written with 1e37.
_NEGLIGIBLE_IMAGINARY = 1e-4


@dataclass(frozen=True)
class Field:
    path: Path
    variable: Variable
    axes: str
    channel: int | None

    def __post_init__(self) -> None:
        place, channels = f"{self.path}: {self.variable}", self.size("c")
        if self.size("x") > POINT_LIMIT:
            raise InputError(f"{place} is past the limit of {POINT_LIMIT} points. Save fewer.")
        if self.size("t") < 2:
            raise InputError(f"{place} has one snapshot. Save whole trajectories.")
        if (self.channel or 0) >= channels or (self.channel is None and channels > 1):
            raise InputError(
                f"{place}, read as ({self.layout}), has {channels} channel(s), and one field is "
                f"imported. Give --channel, from 0 to {channels - 1}, or other --axes. "
                "Fields over two space dimensions are not supported."
            )

    @property
    def layout(self) -> str:
        return ", ".join(AXIS_NAMES.get(letter, "1") for letter in self.axes)

    def size(self, letter: str) -> int:
        return self.variable.shape[self.axes.index(letter)] if letter in self.axes else 1

    def read(self, trajectories: slice, snapshots: slice) -> NDArray[np.floating]:
        """Real and finite values, in float64 if the file has that precision."""
        channel = self.channel or 0
        chosen = {"s": trajectories, "t": snapshots, "c": slice(channel, channel + 1)}
        index = tuple(chosen.get(letter, slice(None)) for letter in self.axes)
        values = self.variable.read(index)
        if np.iscomplexobj(values):
            largest = np.nan_to_num(np.abs(values.real)).max()
            imaginary = np.abs(values.imag) > _NEGLIGIBLE_IMAGINARY * largest
            self._refuse(values, index, imaginary, "Only real fields are supported.")
            values = values.real
        values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
        if not (values.min() > -_LARGEST and values.max() < _LARGEST):
            remedy = "Every value must be a finite number: fix it, or cut the data before it."
            self._refuse(values, index, ~(np.abs(values) < _LARGEST), remedy)
        kept = [self.axes.index(letter) for letter in "stx" if letter in self.axes]
        values = np.moveaxis(values, kept, range(len(kept)))
        return values.reshape(-1, values.shape[len(kept) - 2], self.size("x"))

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
