"""The conditions at the two ends of a 1-D domain that is not periodic."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, FiniteFloat

_KINDS = ("dirichlet", "neumann")
_USAGE = (
    "Give periodic, dirichlet, neumann, a value as in {dirichlet: 1}, both ends as in "
    "{left: dirichlet, right: neumann}, or one of these under each field's name."
)


class Wall(BaseModel):
    """The value (Dirichlet) or the x-derivative (Neumann) at a wall."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["dirichlet", "neumann"]
    value: FiniteFloat = 0.0

    @property
    def parity(self) -> int:
        return -1 if self.kind == "dirichlet" else 1


class Walls(BaseModel):
    """One field's two walls. Less its `profile`, the field is mirrored in them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    left: Wall
    right: Wall

    @property
    def is_curved(self) -> bool:
        """Whether no straight line meets both conditions."""
        return self.left.kind == self.right.kind == "neumann" and self.left != self.right

    def profile(self, length: float) -> Polynomial:
        """The simplest function of x that meets both conditions."""
        a, b = self.left.value, self.right.value
        return Polynomial(
            {
                ("dirichlet", "dirichlet"): [a, (b - a) / length],
                ("dirichlet", "neumann"): [a, b],
                ("neumann", "dirichlet"): [b - a * length, a],
                ("neumann", "neumann"): [0, a, (b - a) / (2 * length)],
            }[self.left.kind, self.right.kind]
        )

    def signs(self, positions: NDArray[np.integer], cells: int) -> NDArray[np.integer]:
        """Of the mirror images at these cell numbers, which may lie outside the domain."""
        left, right = self.left.parity, self.right.parity
        return np.array([1, right, left * right, left])[positions // cells % 4]


def mirrored(positions: NDArray[np.integer], cells: int) -> NDArray[np.integer]:
    """The cells whose mirror images stand at these cell numbers."""
    folded = positions % (2 * cells)
    return np.minimum(folded, 2 * cells - 1 - folded)


def parse_boundary(given: Any, fields: Sequence[str]) -> tuple[Walls, ...] | None:
    """A study file's `boundary`, as each field's walls. None is periodic."""
    if given is None or given == "periodic":
        return None
    if isinstance(given, list | tuple) and len(given) == len(fields):  # As it is stored.
        if all(isinstance(each, Walls | Mapping) for each in given):
            return tuple(map(Walls.model_validate, given))
    elif isinstance(given, Mapping):
        for names in (fields, [field.lower() for field in fields]):  # A study file lowers its keys.
            if given.keys() == set(names) and len(given) == len(fields):
                return tuple(_walls(given[name]) for name in names)
        if not given.keys() & {"left", "right", *_KINDS}:
            raise ValueError(
                f"boundary: it names {', '.join(map(str, given))}, and the fields are "
                f"{', '.join(fields)}. Give each of those its walls."
            )
    return (_walls(given),) * len(fields)


def _walls(given: Any) -> Walls:
    both = isinstance(given, Mapping) and given.keys() == {"left", "right"}
    left, right = (given["left"], given["right"]) if both else (given, given)
    return Walls(left=_wall(left), right=_wall(right))


def _wall(given: Any) -> Wall:
    if given in _KINDS:
        return Wall(kind=given)
    if isinstance(given, Mapping) and len(given) == 1:
        ((kind, value),) = given.items()
        if kind in _KINDS:
            return Wall(kind=kind, value=value)
    raise ValueError(f"boundary: {given!r:.80} is no boundary condition. {_USAGE}")
