"""A file's times and positions, and the even spacing that they must have."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ..readers.variable import Variable
from .field import Field
from .selection import named

LENGTH_LIMIT = 2**24


def find_coordinate(
    path: Path, variables: list[Variable], fields: list[Variable], role: str, name: str | None
) -> Variable | None:
    """The vector for t, x or y: the named one, that of the fields' axis, or the only one."""
    field, taken = fields[0], {each.name for each in fields}
    if name:
        candidates = [named(path, variables, name, f"--{role}")]
    else:
        candidates = [v for v in variables if v.role == role and v.rank and v.name not in taken]
        candidates = [v for v in candidates if v.name in field.dims] or candidates
    vectors = [vector for found in candidates if (vector := _as_vector(found))]
    if name and not vectors:
        raise InputError(f"{path}: --{role} names {candidates[0]}, not a vector. Name another.")
    vectors = [v for v in vectors if v.size in field.shape] or vectors
    if any(not np.array_equal(v.values(), vectors[0].values()) for v in vectors[1:]):
        raise InputError(
            f"{path}: {role} could be {' or '.join(map(str, vectors[:6]))}. Choose with --{role}."
        )
    return vectors[0] if vectors else None


def _as_vector(variable: Variable) -> Variable | None:
    """A row, a column, or a mesh that repeats one. A mesh's `dims` are `across` or `down`."""
    if variable.rank not in (1, 2) or variable.size > LENGTH_LIMIT:
        return None
    values = np.real(variable.values()).squeeze()
    if values.ndim == 1:
        return Variable.of(variable.name, values)
    for mesh, place in ((values, "across"), (values.T, "down")):
        if (mesh == mesh[0]).all():
            return Variable.of(variable.name, mesh[0], (place,))
    return None


def values_along(field: Field, coordinate: Variable, letter: str, spare: int = 0) -> NDArray[Any]:
    """A coordinate's values on an axis of the field, which may lack the `spare` last ones."""
    size = field.size(letter)
    if coordinate.size - size not in (0, spare):
        raise InputError(
            f"{field.path}: {coordinate.name} has {coordinate.size} values, but that axis of "
            f"{field.variable}, read as ({field.layout}), has {size}. "
            f"Check --axes, or name another vector with --{letter}."
        )
    return coordinate.values()[:size]


def find_number(variables: list[Variable], role: str) -> float | None:
    """The positive number that the file states for `role`, if it states just one."""
    values = {number_in(v) for v in variables if v.size == 1 and v.role == role}
    return values.pop() if len(values) == 1 and 0 < min(values) < np.inf else None


def number_in(variable: Variable) -> float:
    return float(str(np.real(variable.values()).ravel()[0]))  # A float32 0.1 stays 0.1.


@dataclass(frozen=True)
class Spacing:
    step: float
    error: float
    """How far the step may be off, relative to itself, because the values are rounded."""

    @classmethod
    def of(cls, path: Path, name: str, values: NDArray[Any], flag: str, overridden: bool) -> Self:
        """With the step `overridden`, coarse rounding passes; a missing value never does."""
        precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
        values = values.astype(float)
        for place in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(f"{path}: {name}[{place}] is {values[place]}. Fix the coordinate.")
        steps = np.diff(values)
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        step = (values[-1] - values[0]) / len(steps)
        drift = np.abs(values - values[0] - step * np.arange(len(values)))
        rounding = max(_last_digit(values), 2 * precision * np.abs(values).max())
        allowed = 0.55 if overridden else np.clip(1.01 * rounding / abs(usual or 1), 2e-3, 0.05)
        faults = np.abs(steps - usual) >= allowed * abs(usual)
        if faults.any() or drift.max() > max(allowed, 0.05) * abs(step):
            at = faults.argmax() if faults.any() else min(drift.argmax(), len(steps) - 1)
            raise InputError(
                f"{path}: {name} is unevenly spaced: from {values[at]:.8g} to {values[at + 1]:.8g} "
                f"(index {at} to {at + 1}) it steps by {steps[at]:.6g}, elsewhere by {usual:.6g}. "
                f"Resample the data evenly or, if {name} is only rounded, give {flag}."
            )
        noise = max(2 * drift.max(), precision * np.abs(values).max())
        return cls(step, noise / abs(values[-1] - values[0]))

    def span(self, steps: int) -> float:
        """The shortest decimal that `steps` steps can be: 1, and not float32's 1.00000002."""
        exact = abs(self.step) * steps
        return float(f"{exact:.{self._digits(exact)}g}")

    def is_rounder(self, steps: int, other: int) -> bool:
        """Whether `steps` steps span a far rounder length than `other` do, such as 2 or 32π."""
        own, others = (
            min(self._digits(abs(self.step) * count / unit) for unit in (1, np.pi))
            for count in (steps, other)
        )
        return own + 1 < others

    def _digits(self, exact: float) -> int:
        errors = {digits: abs(float(f"{exact:.{digits}g}") / exact - 1) for digits in range(1, 14)}
        return next(digits for digits, error in errors.items() if error <= max(self.error, 1e-12))


def _last_digit(values: NDArray[np.floating]) -> float:
    """The unit to which the values were rounded when they were printed, or 0."""
    first = np.floor(np.log10(np.abs(values).max() or 1))
    for digits in range(1, 9):
        unit = 10 ** (first + 1 - digits)
        large = values[np.abs(values) >= 10**first] / unit
        if np.allclose(large, np.round(large), rtol=0, atol=1e-6):
            return float(unit)
    return 0.0
