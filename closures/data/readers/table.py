"""Rows in any order, from CSV or Parquet, arranged as arrays over trajectory, time and space."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from .findings import Findings
from .numerals import NUMERAL, is_number, to_float
from .variable import Variable, role_of

_KEYS = {"s": "trajectory", "t": "t", "x": "x", "y": "y"}
_LABEL = re.compile(rf"(.*?)({NUMERAL})(\D*)", re.IGNORECASE)
_WORDS = re.compile(r"([^\W\d]| )+([(\[].*[)\]])?")
_MIN_POINTS = 4


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, NDArray[Any]]
    places: NDArray[np.integer]
    """Each row's number in the file."""
    unit: str
    """What the file's rows are called."""

    def variables(self, findings: Findings) -> Iterator[Variable]:
        """Long tables have a column for both t and x. Wide ones have a column for each point.

        Those of a system of ODEs have a row for each time, and a column for each variable.
        """
        self.check_finite()
        keys = self._keys()
        others = {name: v for name, v in self.columns.items() if name not in keys.values()}
        levels, order = self._arrange(keys)
        shape = tuple(len(values) for values in levels.values())
        dims = tuple(levels)
        for name, values in levels.items():
            if values.dtype.kind != "U":
                yield Variable.of(name, values)
        if {"t", "x"} <= keys.keys():
            arrays = {name: values for name, values in others.items() if values.ndim == 1}
        elif "t" in keys and not _has_points(others):
            arrays = others
        else:
            across = "t" if "x" in keys else "x"
            arrays, coordinates = self._gather(others, across, findings)
            dims += (across,)
            yield from coordinates
        for name, values in arrays.items():
            yield Variable.of(name, values[order].reshape(shape + values.shape[1:]), dims)

    def check_finite(self) -> None:
        for name, values in self.columns.items():
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                where = tuple(np.argwhere(~np.isfinite(values))[0])
                value = "NaN or missing" if np.isnan(values[where]) else "infinite"
                raise InputError(
                    f"{self._place(where[0])}, column {name}: the value is {value}. "
                    "Every value must be a finite number: fix it, or cut the data before it."
                )

    def _keys(self) -> dict[str, str]:
        """The columns that say where a row belongs, by their role."""
        keys: dict[str, str] = {}
        for role, meaning in _KEYS.items():
            names = [n for n, v in self.columns.items() if role_of(n) == role and v.ndim == 1]
            # A column x or y holds a field, unless it is needed to tell rows apart.
            if role == "y" and not (names and "x" in keys and self._repeats(keys)):
                break
            if role == "x" and names and "t" in keys and not self._repeats(keys):
                break
            if len(names) > 1:
                raise InputError(
                    f"{self.path}: each of the columns {', '.join(names)} could be {meaning}. "
                    "Remove or rename all but one."
                )
            if names:
                keys[role] = names[0]
        return keys

    def _repeats(self, keys: dict[str, str]) -> bool:
        """Whether most rows share these keys with another. A few are a fault."""
        codes = [_levels(self.columns[name])[1] for name in keys.values()]
        return 1.5 * math.prod(int(code.max()) + 1 for code in codes) < len(self.places)

    def _arrange(self, keys: dict[str, str]) -> tuple[dict[str, NDArray[Any]], NDArray[np.intp]]:
        """Each key's sorted values, and the order of rows that fills their grid."""
        if not keys.keys() & {"t", "x"}:
            raise InputError(
                f"{self.path} has no column named t or x, but {', '.join(self.columns):.80}. "
                "Name the columns t, x and u, or give a row for each time with a column t."
            )
        levels, codes = {}, []
        for role, name in keys.items():
            levels[_KEYS[role]], code = _levels(self.columns[name])
            codes.append(code)
        order = np.lexsort(codes[::-1])
        found = np.column_stack(codes)[order]
        for row in np.flatnonzero((found[1:] == found[:-1]).all(axis=1))[:1]:
            raise InputError(
                f"{self._place(order[row + 1])} repeats {_describe(levels, found[row])} of "
                f"{self.unit} {self.places[order[row]]}. Remove one, or tell trajectories apart "
                "in a column named trajectory."
            )
        shape = [len(values) for values in levels.values()]
        if len(order) < np.prod(shape, dtype=float):
            wanted = np.column_stack(np.unravel_index(np.arange(len(order) + 1), shape))
            gap = int(np.append((wanted[:-1] != found).any(axis=1), True).argmax())
            raise InputError(
                f"{self.path} has no row for {_describe(levels, wanted[gap])} (it belongs near "
                f"{self.unit} {self.places[order[max(gap - 1, 0)]]}). All trajectories need the "
                "same times and points: add the row, or copy the file again if it is truncated."
            )
        return levels, order

    def _gather(
        self, columns: dict[str, NDArray[Any]], across: str, findings: Findings
    ) -> tuple[dict[str, NDArray[Any]], list[Variable]]:
        """A wide table's arrays, (row, point), and the coordinate that their labels give."""
        arrays = {name: values for name, values in columns.items() if values.ndim == 2}
        families = _families(columns.keys() - arrays.keys())
        for prefix, family in families.items():
            if prefix[-1:].isalpha() and max(family)[0] <= 0:  # In x-1, x-2 it is a hyphen.
                families[prefix] = [(-number, name) for number, name in family]
        coordinates, used = [], set(arrays)
        for prefix, family in sorted(families.items()):
            if len(family) >= _MIN_POINTS:
                numbers, names = zip(*sorted(family), strict=True)
                stem = re.split(r"\W", prefix.replace("/", ""))[0].strip("_")
                name = "u" if not stem or role_of(stem) == across else stem
                if name in arrays:
                    raise InputError(
                        f"{self.path}: the column {names[0]} is labelled unlike the other "
                        f"columns of {name}. Label them all alike."
                    )
                arrays[name] = np.column_stack([columns[name] for name in names])
                used |= set(names)
                if not self._only_counts(prefix, np.array(numbers), names):
                    coordinates.append(Variable.of(across, numbers))
        self._leave_out([name for name in columns if name not in used], findings)
        return arrays, coordinates

    def _leave_out(self, names: list[str], findings: Findings) -> None:
        """A word such as `energy` names something else. Any other label may be a point's."""
        for name in names:
            if not _WORDS.fullmatch(name) or is_number(name):
                raise InputError(
                    f"{self.path}: the column {name!r} is not labelled like the points. "
                    "Label it like them, or remove it."
                )
        if names:
            findings.warn(
                f"{self.path}: left out the columns {', '.join(names):.80}. "
                "If they are points, label them like the others."
            )

    def _only_counts(self, prefix: str, numbers: NDArray[Any], names: tuple[str, ...]) -> bool:
        """Whether labels such as u0, u1 number the points, and do not place them."""
        steps = np.diff(numbers)
        if "=" in prefix or (numbers % 1).any():
            return False
        for gap in np.flatnonzero(steps != np.median(steps))[:1]:
            raise InputError(
                f"{self.path}: the columns are unevenly spaced from {names[gap]} to "
                f"{names[gap + 1]}. Add the missing column, or remove the extra one."
            )
        return bool(prefix) or (steps[0] == 1 and numbers[0] in (0, 1))

    def _place(self, row: Any) -> str:
        return f"{self.path}, {self.unit} {self.places[row]}"


def _families(names: Iterable[str]) -> dict[str, list[tuple[float, str]]]:
    """The labels that hold a number, with that number, by the text before it."""
    families = defaultdict(list)
    for label in filter(None, map(_LABEL.fullmatch, names)):
        families["".join(label[1].lower().split())].append((to_float(label[2]), label[0]))
    return families


def _has_points(columns: dict[str, NDArray[Any]]) -> bool:
    lists = any(values.ndim == 2 for values in columns.values())
    return lists or any(len(family) >= _MIN_POINTS for family in _families(columns).values())


def _levels(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The distinct values in order, and each row's position among them."""
    if values.dtype.kind == "f" and np.ptp(values):
        alike = np.round((values - values.min()) / np.ptp(values), 10)  # 0.1 + 0.2 is 0.3.
    elif values.dtype.kind == "U":
        names, codes = np.unique(values, return_inverse=True)
        alike = np.array([natural_key(name) for name in names])[codes]
    else:
        alike = values
    _, first, codes = np.unique(alike, return_index=True, return_inverse=True)
    return values[first], codes


def natural_key(name: str) -> str:
    """Sorts run2 before run10."""
    name = unicodedata.normalize("NFKC", name).strip().casefold()
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _describe(levels: dict[str, NDArray[Any]], codes: NDArray[Any]) -> str:
    pairs = zip(levels.items(), codes, strict=True)
    return ", ".join(f"{name} = {values[code].item()!r}" for (name, values), code in pairs)
