"""What a model and a training method ask of a closure."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, PositiveInt

from ..problems.problem import ClosureForm, Frozen

if TYPE_CHECKING:  # Planning a study needs no JAX.
    from ..physics.grid import Grid

Vector = NDArray[np.float32]
Seed = int | list[int] | None


def _odd(width: int) -> int:
    if width % 2 == 0:
        raise ValueError(f"a centred kernel has odd width. Use {width + 1}.")
    return width


Width = Annotated[PositiveInt, AfterValidator(_odd)]


class Closure(Frozen):
    """The shape of a learned term, without its weights. A state's last axis is its cells."""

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
    def output(self, weights: Any, u: Any, grid: Grid) -> Any:
        """The source in each cell, or minus the flux through its left face over its width."""

    def __call__(self, weights: Any, u: Any, grid: Grid) -> Any:
        return self._in_form(self.output(weights, u, grid))

    @property
    def parameters(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes.values())

    def unflatten(self, weights: Any) -> dict[str, Any]:
        arrays, start = {}, 0
        for name, shape in self.shapes.items():
            arrays[name] = weights[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return arrays

    def _in_form(self, values: Any) -> Any:
        if self.form == "source":
            return values
        return values.__array_namespace__().roll(values, -1, axis=-1) - values


class LinearClosure(Closure):
    """One that is linear in its weights, which least squares can therefore fit."""

    @abstractmethod
    def features(self, u: Any, grid: Grid) -> Any:
        """(weight, *u.shape): the output for each unit weight, in NumPy or JAX as `u` is."""

    def basis(self, u: Any, grid: Grid) -> Any:
        """(weight, *u.shape): the term for each unit weight."""
        return self._in_form(self.features(u, grid))

    def initial_weights(self, seed: Seed, zero: bool) -> Vector:
        return np.zeros(self.parameters, np.float32)

    def output(self, weights: Any, u: Any, grid: Grid) -> Any:
        return (weights.reshape(-1, *[1] * u.ndim) * self.features(u, grid)).sum(axis=0)
