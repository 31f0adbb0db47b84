"""Which of an array's axes is which."""

import re
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ..readers.findings import Findings
from ..readers.variable import Variable, normalised, role_of

AXIS_NAMES = {"s": "trajectory", "t": "time", "c": "channel", "x": "space"}
_USUAL = {2: "tx", 3: "stx", 4: "stcx"}
_PROBE_VALUES = 2**17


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
        letters = "tcx" if rank == 3 and "c" in map(role_of, self.variable.dims) else _USUAL[rank]
        orders = [self._padded("".join(order)) for order in permutations(letters)]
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
        first, second, before_last, last = np.nan_to_num(np.real(ends).astype(float)).clip(
            -1e99, 1e99
        )
        step = max(np.std(second - first), np.std(last - before_last))
        if step >= 0.7 * np.std([first, last]):
            return "rough"
        return "periodic" if np.std(last - first) < 2 * step else "smooth"
