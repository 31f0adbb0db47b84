"""What a model and a training method ask of a closure."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..problems.problem import ClosureForm, Frozen

if TYPE_CHECKING:  # Planning a study needs no JAX.
    from ..physics.grid import Grid

Vector = NDArray[np.float32]
Seed = int | list[int] | None


class Closure(Frozen):
    """The shape of a learned term, without its weights."""

    form: ClosureForm = "flux"
    """`flux` ends in a forward difference, which conserves the mean. `source` does not."""

    settings: ClassVar[tuple[str, ...]]
    """Those of a study file that apply to this kind of closure."""

    @property
    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The stored arrays, in the order of the flat weight vector."""

    @abstractmethod
    def initial_weights(self, seed: Seed, zero: bool) -> Vector:
        """With `zero`, weights whose term is 0."""

    @abstractmethod
    def __call__(self, weights: Any, u: Any, grid: Grid) -> Any:
        """The term at the states `u`, with their shape."""

    @property
    def parameters(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes.values())

    def unflatten(self, weights: Any) -> dict[str, Any]:
        arrays, start = {}, 0
        for name, shape in self.shapes.items():
            arrays[name] = weights[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return arrays

    def components(self, dimensions: int) -> int:
        """How many values `in_form` takes for each field and cell."""
        return dimensions if self.form == "flux" else 1

    def in_form(self, components: list[Any], grid: Grid) -> Any:
        """The term, from the source in each cell.

        Or else, for each axis, from minus the flux through a cell's lower face over its width.
        Nothing flows through a wall.
        """
        if self.form == "source":
            return components[0]
        if not grid.periodic:
            components = [components[0] * (np.arange(grid.cells) > 0)]
        roll, pairs = (
            components[0].__array_namespace__().roll,
            zip(components, grid.space_axes, strict=True),
        )
        first, *others = (roll(values, -1, axis) - values for values, axis in pairs)
        return sum(others, first)


class LinearClosure(Closure):
    """One that is linear in its weights, which least squares can therefore fit."""

    @abstractmethod
    def basis(self, u: Any, grid: Grid) -> Any:
        """(weight, *u.shape): the term for each unit weight."""

    def initial_weights(self, seed: Seed, zero: bool) -> Vector:
        return np.zeros(self.parameters, np.float32)
