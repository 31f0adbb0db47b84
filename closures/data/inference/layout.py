"""Which of a file's arrays holds the trajectories, and which of its axes is which."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError, unknown
from ..readers.findings import Findings
from ..readers.table import natural_key
from ..readers.variable import Index, Variable, normalised, role_of
from .options import Options

AXIS_NAMES = {"s": "trajectory", "t": "time", "c": "channel", "x": "space"}
_USUAL = {2: "tx", 3: "stx", 4: "stcx"}
_PROBE_VALUES = 2**17


def with_stacks(variables: list[Variable]) -> list[Variable]:
    """Numbered arrays of one shape, as `solutions/1` and so on, become one: `solutions/*`."""
    families = defaultdict(list)
    for variable in variables:
        pattern = re.sub(r"(^|/)([a-z]+_?)?\d+(?=/)|(?<=/)\d+$", r"\1*", variable.name)
        families[pattern if variable.rank >= 2 else variable.name, variable.shape].append(variable)
    return [
        _stack(name, family) if len(family) > 1 else family[0]
        for (name, _), family in families.items()
    ]


def _stack(name: str, family: list[Variable]) -> Variable:
    family = sorted(family, key=lambda member: natural_key(member.name))

    def read(index: Index) -> NDArray[Any]:
        return np.stack([member.read(index[1:]) for member in family[index[0]]])

    dims = family[0].dims or ("",) * len(family[0].shape)
    return Variable(name, (len(family), *family[0].shape), read, ("trajectory", *dims))


def named(path: Path, variables: list[Variable], name: str, flag: str) -> Variable:
    """The variable that a flag names."""
    wanted = name.strip().lstrip("/")
    for same in (str, str.casefold):
        for variable in variables:
            if same(variable.name) == same(wanted):
                return variable
    names = [variable.name for variable in variables if variable.rank]
    raise InputError(f"{path}: {flag} names an {unknown('variable', name, names[:40])}")


def choose_variable(
    path: Path, variables: list[Variable], options: Options, findings: Findings
) -> Variable:
    if options.variable:
        return named(path, variables, options.variable, "--variable")
    reserved = (options.x, options.t, options.derivative)
    fields = [v for v in variables if v.rank >= 2 and not v.role and v.name not in reserved]
    if not fields:
        found = ", ".join(str(variable) for variable in variables[:12]) or "no numbers"
        raise InputError(
            f"{path} has no array over both time and space; it holds {found}. "
            "Save whole trajectories, or name their array with --variable."
        )
    most = max(variable.rank for variable in fields)
    lesser = [v for v in fields if v.rank < most and normalised(v.name) != "u"]
    fields = [v for v in fields if v.rank == most or normalised(v.name) == "u"]
    if len(fields) == 1:
        if lesser and normalised(fields[0].name) not in ("u", "output"):  # FNO's name.
            findings.warn(
                f"{path}: took {fields[0]} for the trajectories, as it has the most axes, and not "
                f"{' or '.join(map(str, lesser[:12]))}. --variable chooses another."
            )
        return fields[0]
    if {"a", "u"} <= {v.name for v in fields} and not any(v.role == "t" for v in variables):
        raise InputError(
            f"{path} holds a and u, as FNO's files of initial and end states do, and those are "
            "not trajectories. Use a file with `output`; if u is one after all, give --variable u."
        )
    raise InputError(
        f"{path}: the trajectories could be {' or '.join(map(str, fields[:12]))}. "
        "Choose with --variable."
    )


@dataclass(frozen=True)
class Axes:
    """Works out a letter of `AXIS_NAMES` for each axis, or `-` for a spare one of length 1."""

    path: Path
    variable: Variable
    times: int | None
    points: int | None
    """The lengths of the file's coordinates, where it has them."""

    def given(self, text: str) -> str:
        letters = re.sub(r"[\s,()]", "", text.lower())
        if "," in text and len(letters) > text.count(",") + 1:  # Words, as in sample,time,x.
            words = (word.strip().lower() for word in text.split(","))
            letters = "".join(role_of(word) or word[:1] for word in words)
        valid = {"t", "x"} <= set(letters) <= set(AXIS_NAMES) and len(set(letters)) == len(letters)
        if not valid or len(letters) not in (len(self.variable.shape), self.variable.rank):
            raise InputError(
                f"{self.path}: --axes {text} does not describe {self.variable}. Give a letter "
                "for each axis, as in stx: s trajectory, t time, x space, c channel."
            )
        return letters if len(letters) == len(self.variable.shape) else self._padded(letters)

    def inferred(self, findings: Findings) -> str:
        rank = self.variable.rank
        if rank not in _USUAL or "y" in map(normalised, self.variable.dims):
            raise InputError(
                f"{self.path}: {self.variable} is not a field over time and one space dimension. "
                "Choose another with --variable, or describe it with --axes."
            )
        orders = [self._padded("".join(order)) for order in permutations(_USUAL[rank])]
        usual = orders[0]
        orders = [order for order in orders if self._agrees_with_names(order)]
        if not orders:
            raise InputError(
                f"{self.path}: the axes of {self.variable} are named {self.variable.dims}, which "
                "do not include time and space. Describe them with --axes, if they do."
            )
        if len(orders) > 1:
            orders = self._agreeing_with_coordinates(orders)
        return orders[0] if len(orders) == 1 else self._default_order(usual, orders, findings)

    def _padded(self, letters: str) -> str:
        rest = iter(letters)
        return "".join(next(rest) if length > 1 else "-" for length in self.variable.shape)

    def _agrees_with_names(self, order: str) -> bool:
        roles = zip(map(role_of, self.variable.dims), order, strict=False)
        return all(role not in AXIS_NAMES or letter in (role, "-") for role, letter in roles)

    def _agreeing_with_coordinates(self, orders: list[str]) -> list[str]:
        def agrees(order: str, spare_time: int) -> bool:
            size = dict(zip(order, self.variable.shape, strict=True))
            return self.points in (None, size["x"]) and self.times in (None, size["t"] + spare_time)

        for spare_time in (0, 1):  # PDEBench stores one time too many.
            if agreeing := [order for order in orders if agrees(order, spare_time)]:
                return agreeing
        raise InputError(
            f"{self.path}: {self.variable} does not fit the file's coordinates, which have "
            f"{self.times or 'no'} times and {self.points or 'no'} points. "
            "Name the right arrays with --variable, --t and --x."
        )

    def _default_order(self, usual: str, orders: list[str], findings: Findings) -> str:
        """The usual order, unless the values contradict it. They alone never decide."""
        axes = [axis for axis, letter in enumerate(usual) if letter != "-"]
        shapes = {axis: self._smoothness(axis) for axis in axes}
        likely = [
            order
            for order in orders
            if shapes[order.index("x")] == "periodic" and shapes[order.index("t")] != "rough"
        ]
        square = self.variable.rank == 2 and (self.times or self.points)
        if usual in orders and not square and (usual in likely or not likely):
            if not likely:
                findings.warn(
                    f"{self.path}: nothing tells the axes of {self.variable} apart, so they were "
                    f"taken in the usual order, {usual.replace('-', '')}. If not, give --axes."
                )
            return usual
        choices = [order.replace("-", "") for order in [*likely, *orders]]
        hint = f" The values suggest {choices[0]}." if len(likely) == 1 else ""
        raise InputError(
            f"{self.path}: the axes of {self.variable} could be "
            f"{' or '.join(list(dict.fromkeys(choices))[:6])} (s trajectory, t time, x space, "
            f"c channel).{hint} Choose with --axes."
        )

    def _smoothness(self, axis: int) -> Literal["rough", "smooth", "periodic"]:
        # One box, because HDF5 visits every chunk that a strided slice spans.
        half = int(_PROBE_VALUES ** (1 / (self.variable.rank - 1))) // 2
        index = [slice(max(0, n // 2 - half), n // 2 + half) for n in self.variable.shape]
        ends: list[NDArray[Any]] = []
        for end in (slice(2), slice(-2, None)):
            index[axis] = end
            ends.extend(np.moveaxis(self.variable.read(tuple(index)), axis, 0))
        first, second, before_last, last = np.nan_to_num(np.real(ends).astype(float))
        step = max(np.std(second - first), np.std(last - before_last))
        if step >= 0.7 * np.std([first, last]):
            return "rough"
        return "periodic" if np.std(last - first) < 2 * step else "smooth"
