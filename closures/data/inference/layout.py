"""Which of an array's axes is which."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...physics.domain import Domain
from ..readers.findings import Findings
from ..readers.variable import Variable, normalised, role_of

_NAMES = {"s": "trajectory", "t": "time", "c": "channel"}
_SPACE = ["no space dimension", "one space dimension", "two space dimensions"]
_PROBE_VALUES = 2**17
_FEW = 3  # As many as a vector's components.


def axis_names(wanted: Domain) -> dict[str, str]:
    """The letters that the axes can have, and their meanings."""
    return _NAMES | [{}, {"x": "space"}, {"x": "x", "y": "y"}][wanted.dimensions]


def state_text(wanted: Domain) -> str:
    """The equation's side of a mismatch."""
    fields = f"the field{'s' * (len(wanted.fields) > 1)} {', '.join(wanted.fields)}"
    shape = [str(len(wanted.fields))] * wanted.has_field_axis + list("xy"[: wanted.dimensions])
    return f"the equation has {fields} in {_SPACE[wanted.dimensions]}, shaped ({', '.join(shape)})"


@dataclass(frozen=True)
class Axes:
    """Works out a letter of `axis_names` for each axis, or `-` for a spare one of length 1."""

    path: Path
    variable: Variable
    wanted: Domain
    coordinates: Mapping[str, Variable]
    """Those that the file has, by their letters."""
    channels: range | None
    """The lengths that its channel axis may have, where it must have one."""

    @property
    def _space(self) -> str:
        return "xy"[: self.wanted.dimensions]

    @property
    def _legend(self) -> str:
        names = axis_names(self.wanted)
        return ", ".join(c if c == name else f"{c} {name}" for c, name in names.items())

    def given(self, text: str) -> str:
        letters = re.sub(r"[\s,()]", "", text.lower())
        if "," in text and len(letters) > text.count(",") + 1:  # Words, as in sample,time,x.
            words = (word.strip().lower() for word in text.split(","))
            letters = "".join(role_of(word) or word[:1] for word in words)
        valid = {"t", *self._space} <= set(letters) <= set(axis_names(self.wanted))
        counts = (len(self.variable.shape), self.variable.rank)
        if not valid or len(set(letters)) < len(letters) or len(letters) not in counts:
            example = f"st{'c' * self.wanted.has_field_axis}{self._space}"
            raise InputError(
                f"{self.path}: --axes {text} does not describe {self.variable}, or not as states: "
                f"{state_text(self.wanted)}. Give a letter for each axis, as in {example}: "
                f"{self._legend}."
            )
        return letters if len(letters) == len(self.variable.shape) else self._padded(letters)

    def inferred(self, findings: Findings) -> str:
        usual = self._usual_orders()
        orders = [self._padded("".join(order)) for order in permutations(usual[0].replace("-", ""))]
        orders = [order for order in orders if self._agrees_with_names(order)]
        if not orders:
            raise InputError(
                f"{self.path}: the axes of {self.variable} are named {self.variable.dims}, and "
                f"{state_text(self.wanted)}. If these do agree, describe the axes with --axes."
            )
        if len(orders) > 1:
            orders = self._agreeing_with_channels(self._agreeing_with_coordinates(orders))
        unswapped = [o for o in orders if _swapped(o) not in orders or self._is_upright(o)]
        order = unswapped[0] if len(unswapped) == 1 else self._default(usual, unswapped, findings)
        if len(self._space) == 2 and _swapped(order) in orders:
            findings.conclude("space axes", self._why_upright(order))
        return order

    def _usual_orders(self) -> list[str]:
        space, dims = self._space, self.variable.dims
        spare = self.variable.rank - 1 - len(space)
        too_many = {"x", "y", "z"} if "y" in space else {"y"}
        if spare not in (0, 1, 2) or too_many <= set(map(normalised, dims)):
            raise self._misshapen()
        if not spare or (spare == 1 and not (self.channels or "c" in self._named)):
            orders = [f"{'s' * spare}t{space}"]
        else:
            start = "st"[2 - spare :]
            orders = [f"{start}c{space}", f"{start}{space}c", f"c{start}{space}"]
        return [self._padded(order) for order in orders[: 1 if self._is_scalar else None]]

    @property
    def _is_scalar(self) -> bool:
        """With one periodic field in 1-D, the values are evidence enough for the usual order."""
        return self.wanted.is_periodic_scalar

    def _misshapen(self) -> InputError:
        return InputError(
            f"{self.path}: {self.variable} does not hold trajectories of this shape: "
            f"{state_text(self.wanted)}. Check --equation, name the fields' arrays with "
            "--variable, or describe this one with --axes and --channel."
        )

    def _padded(self, letters: str) -> str:
        rest = iter(letters)
        return "".join(next(rest) if length > 1 else "-" for length in self.variable.shape)

    def _sizes(self, order: str) -> dict[str, int]:
        return dict(zip(order, self.variable.shape, strict=True))

    @property
    def _named(self) -> list[str | None]:
        """The letters that the axes' own names give."""
        letters = {vector.name: letter for letter, vector in self.coordinates.items()}
        roles = (letters.get(name) or role_of(name) for name in self.variable.dims)
        return [role if role in axis_names(self.wanted) else None for role in roles]

    def _agrees_with_names(self, order: str) -> bool:
        pairs = zip(self._named, order, strict=False)
        return all(role is None or letter in (role, "-") for role, letter in pairs)

    def _agreeing_with_coordinates(self, orders: list[str]) -> list[str]:
        counts = {letter: vector.size for letter, vector in self.coordinates.items()}
        if "x" in counts and "y" in self._space:  # A square grid needs only one vector.
            counts.setdefault("y", counts["x"])

        def agrees(order: str, spare_time: int) -> bool:
            sizes = self._sizes(order)
            return all(n == sizes[c] + spare_time * (c == "t") for c, n in counts.items())

        for spare_time in (0, 1):  # PDEBench stores one time too many.
            if agreeing := [order for order in orders if agrees(order, spare_time)]:
                return agreeing
        points = " × ".join(str(counts[c]) for c in self._space if c in counts)
        raise InputError(
            f"{self.path}: {self.variable} does not fit the file's coordinates, which have "
            f"{counts.get('t', 'no')} times and {points or 'no'} points; {state_text(self.wanted)}."
            f" Name the right arrays with --variable, --{', --'.join('t' + self._space)}."
        )

    def _agreeing_with_channels(self, orders: list[str]) -> list[str]:
        if not self.channels or "c" in self._named or "c" not in orders[0]:
            return orders
        if agreeing := [order for order in orders if self._sizes(order)["c"] in self.channels]:
            return agreeing
        raise self._misshapen()

    @property
    def _y_is_first(self) -> bool:
        """As `meshgrid` has it by default, in MATLAB and in NumPy."""
        return "x" in self.coordinates and self.coordinates["x"].dims == ("across",)

    def _is_upright(self, order: str) -> bool:
        return "y" not in order or (order.index("y") < order.index("x")) == self._y_is_first

    def _why_upright(self, order: str) -> str:
        if self._y_is_first:
            return f"y, then x, as in the mesh {self.coordinates['x'].name}"
        other = _swapped(order).replace("-", "")
        return f"taken as x, then y: nothing tells them apart. Otherwise give --axes {other}"

    def _default(self, usual: list[str], orders: list[str], findings: Findings) -> str:
        """A usual order, unless the values contradict it. They alone never decide."""
        shapes = {i: self._smoothness(i) for i, letter in enumerate(orders[0]) if letter != "-"}
        in_space = {"periodic"} if self.wanted.periodic else {"periodic", "smooth"}
        likely = [
            order
            for order in orders
            if shapes[order.index("t")] != "rough"
            and all(shapes[order.index(c)] in in_space for c in self._space * self.wanted.has_grid)
        ]
        if not self._is_scalar:  # Axes whose places are known may stand anywhere.
            known = {c for c in orders[0] if len({order.index(c) for order in orders}) == 1}
            usual = [o for u in usual for o in orders if _without(o, known) == _without(u, known)]
        order = next((order for order in usual if order in (likely or orders)), None)
        if order and not self._is_tied(order, orders, likely):
            if not likely or (len(likely) > 1 and not self._is_scalar):
                findings.warn(
                    f"{self.path}: nothing tells the axes of {self.variable} apart, so they were "
                    f"taken in the usual order, {order.replace('-', '')}. If not, give --axes."
                )
            return order
        raise self._question([*likely, *orders], len(likely) == 1)

    def _is_tied(self, order: str, orders: list[str], likely: list[str]) -> bool:
        """Whether two axes of one length could change places."""
        if self._is_scalar:
            return self.variable.rank == 2 and bool(self.coordinates)
        rivals = [o for o in orders if o != order and self._sizes(o) == self._sizes(order)]
        return any(o in (likely or orders) or order[o.index("t")] in self._space for o in rivals)

    def check_trajectories(self, order: str) -> None:
        """In 2-D, a short axis behind the first may as well run over the components of a vector."""
        if "y" not in order or len(self.wanted.fields) > 1 or "c" in order or "s" in self._named:
            return
        if order.strip("-")[0] != "s" and 1 < self._sizes(order).get("s", 1) <= _FEW:
            raise self._question([order, order.replace("s", "c")], False)

    def _question(self, orders: list[str], suggest: bool) -> InputError:
        choices = list(dict.fromkeys(order.replace("-", "") for order in orders))
        hint = f" The values suggest {choices[0]}." if suggest else ""
        return InputError(
            f"{self.path}: the axes of {self.variable} could be {' or '.join(choices[:6])} "
            f"({self._legend}).{hint} Choose with --axes."
        )

    def _smoothness(self, axis: int) -> Literal["rough", "smooth", "periodic"]:
        # One box, because HDF5 visits every chunk that a strided slice spans.
        half = int(_PROBE_VALUES ** (1 / (self.variable.rank - 1))) // 2
        index = [slice(max(0, n // 2 - half), n // 2 + half) for n in self.variable.shape]
        ends: list[NDArray[Any]] = []
        # Values at a wall are fixed, and tell nothing.
        inset = 0 if self.wanted.periodic else self.variable.shape[axis] // 4
        for end in (slice(inset, inset + 2), slice(-2 - inset, -inset or None)):
            index[axis] = end
            ends.extend(np.moveaxis(self.variable.read(tuple(index)), axis, 0))
        first, second, before_last, last = np.nan_to_num(np.real(ends).astype(float)).clip(
            -1e99, 1e99
        )
        step = max(np.std(second - first), np.std(last - before_last))
        if step >= 0.7 * np.std([first, last]):
            return "rough"
        return "periodic" if np.std(last - first) < 2 * step else "smooth"


def _swapped(order: str) -> str:
    return order.translate(str.maketrans("xy", "yx")) if "y" in order else ""


def _without(order: str, letters: set[str]) -> str:
    return "".join(letter for letter in order if letter not in letters)
