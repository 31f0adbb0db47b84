"""A file's arrays and channels, matched with the equation's fields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...physics.domain import Domain
from ..readers.findings import Findings
from ..readers.variable import Variable, normalised
from .field import Field, parts_of
from .layout import Axes, state_text
from .options import Options
from .selection import may_stack_fields

_ANY = 2**62


@dataclass(frozen=True)
class Fields:
    arrays: list[Field]
    """Whole, as the file has them."""
    chosen: list[Field]

    @classmethod
    def of(
        cls,
        path: Path,
        arrays: list[Variable],
        wanted: Domain,
        coordinates: Mapping[str, Variable],
        options: Options,
        findings: Findings,
    ) -> Self:
        """The array with the most axes sets their order. Others may lack its channels."""
        parts = [parts_of(array, wanted) for array in arrays]
        count = 2 if _is_velocity(arrays, wanted, options) else len(wanted.fields)
        lead = max(arrays, key=lambda array: array.rank)
        channels = _channel_counts(arrays, parts, count, wanted, options)
        axes = Axes(path, _as_fields(lead, channels), wanted, coordinates, channels)
        order = axes.given(options.axes) if options.axes else axes.inferred(findings)
        if len(arrays) == 1 and not options.axes:
            axes.check_trajectories(order)
        first = Field(path, lead, order, wanted)
        whole = [_like(first, array, n) for array, n in zip(arrays, parts, strict=True)]
        findings.conclude("variable", "; ".join(f"{f.variable}, as ({f.layout})" for f in whole))
        each = [channel for field in whole for channel in field.each_channel()]
        if max(options.channel, default=0) < len(each):
            fields = cls(whole, [each[number] for number in options.channel] or whole)
            if len(fields.components) == count:
                return fields
        raise _miscounted(whole, wanted, options)

    @property
    def components(self) -> list[str]:
        return [name for field in self.chosen for name in field.components]

    @property
    def offsets(self) -> list[tuple[float, ...]]:
        """Each component's place in its cell, along x and y."""
        found = []
        for field in self.chosen:
            offsets, dimensions = field.variable.offsets, field.wanted.dimensions
            if len(offsets) != dimensions or field.wanted.is_periodic_scalar:
                offsets = (0.5,) * dimensions
            found += [offsets] * len(field.components)
        return found

    def read(self, trajectories: slice, snapshots: slice) -> NDArray[np.floating]:
        """(trajectory, snapshot, component, *points)."""
        parts = [field.read(trajectories, snapshots) for field in self.chosen]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def stored_in(self, others: list[Variable]) -> "Fields":
        """The same channels of other arrays, one for each of these."""
        other = {f.variable.name: array for f, array in zip(self.arrays, others, strict=True)}
        return Fields(
            *(
                [replace(field, variable=other[field.variable.name]) for field in fields]
                for fields in (self.arrays, self.chosen)
            )
        )


def _is_velocity(arrays: list[Variable], wanted: Domain, options: Options) -> bool:
    """Whether two components were chosen for an equation that wants their curl."""
    if wanted.fields != (wanted.variables.vorticity,):
        return False
    if options.channel:
        return len(options.channel) == 2
    return len(arrays) == 2 or normalised(arrays[0].name) == "velocity"


def _channel_counts(
    arrays: list[Variable], parts: list[int], count: int, wanted: Domain, options: Options
) -> range | None:
    """How many channels the arrays with the most axes may have, if they need any."""
    most = max(array.rank for array in arrays)
    leading = sum(n for array, n in zip(arrays, parts, strict=True) if array.rank == most)
    if options.channel and len(arrays) == 1 and not wanted.is_periodic_scalar:
        return None if 1 in arrays[0].shape else range(max(options.channel) + 1, _ANY)
    needed = (count - sum(parts) + leading) // leading
    if any(array.rank < most for array in arrays):
        return range(2, _ANY)
    return range(needed, needed + 1) if needed > 1 else None


def _as_fields(stack: Variable, channels: range | None) -> Variable:
    """Numbered arrays are fields if there are as many, unless another axis could be too."""
    if not (channels and may_stack_fields(stack) and stack.shape[0] in channels):
        return stack
    rival = any(length in channels for length in stack.shape[1:])
    return replace(stack, dims=("" if rival else "field", *stack.dims[1:]))


def _like(lead: Field, array: Variable, parts: int) -> Field:
    """Another array, with its axes in the same order."""
    letters = lead.axes.replace("-", "")
    if array.shape == lead.variable.shape:
        axes = lead.axes
    elif array.rank in (len(letters), len(letters.replace("c", ""))):
        rest = iter(letters if array.rank == len(letters) else letters.replace("c", ""))
        axes = "".join(next(rest) if length > 1 else "-" for length in array.shape)
    else:
        axes = ""
    field = replace(lead, variable=array, axes=axes, parts=parts) if axes else None
    names = dict(zip(lead.variable.dims, lead.axes, strict=False))
    if (
        field is None
        or any(field.size(letter) != lead.size(letter) for letter in "stxy")
        or any(n and names.get(n, c) != c for n, c in zip(array.dims, axes, strict=False))
    ):
        raise InputError(
            f"{lead.path}: {array} does not have the axes of {lead.variable}, read as "
            f"({lead.layout}). Store all fields in one order, at the same times and points."
        )
    return field


def _miscounted(arrays: list[Field], wanted: Domain, options: Options) -> InputError:
    channels, count = sum(len(field.channels) for field in arrays), len(wanted.fields)
    found = " and ".join(f"{field.variable}, read as ({field.layout})," for field in arrays)
    found += f" {'has' if len(arrays) == 1 else 'have'} {channels} channel(s)"
    if any(field.parts == 2 for field in arrays):
        found += ", of which a complex one gives two fields"
    if options.channel:
        found += f", --channel is {','.join(map(str, options.channel))}"
    remedy = "Each file must hold all fields: name their arrays with --variable, or give --axes."
    if channels > count or options.channel:
        each = f", once for each field as in {','.join(map(str, range(count)))}" * (count > 1)
        remedy = f"Give --channel, from 0 to {channels - 1}{each}, or other --axes."
    if channels > 1 and wanted.fields == (wanted.variables.vorticity,):
        remedy += " Two channels, as in --channel 0,1, are taken for a velocity."
    return InputError(f"{arrays[0].path}: {found}, and {state_text(wanted)}. {remedy}")
