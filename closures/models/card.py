"""A model's card: everything about it but its weights."""

import math
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from ..physics.equation import Discretisation, Equation, PositiveFloat
from ..problems.problem import Frozen


class Network(Frozen):
    """The shape of the convolutional network."""

    channels: tuple[PositiveInt, ...]
    width: PositiveInt

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.channels) < 2 or self.channels[0] != 2 or self.channels[-1] != 1:
            raise ValueError(
                f"channels: {list(self.channels)} must start with 2, for u and its square, and "
                "end with 1. Write, for example, [2, 8, 8, 1]."
            )
        if self.width % 2 == 0:
            raise ValueError(f"width: a centred kernel has odd width. Use {self.width + 1}.")
        return self

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The stored arrays, in the order of the flat weight vector."""
        shapes: dict[str, tuple[int, ...]] = {}
        for layer, (inputs, outputs) in enumerate(pairwise(self.channels)):
            shapes[f"kernel_{layer}"] = (self.width, inputs, outputs)
            shapes[f"bias_{layer}"] = (outputs,)
        return shapes

    @property
    def parameters(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes.values())

    def unflatten(self, weights: Any) -> dict[str, Any]:
        arrays, start = {}, 0
        for name, shape in self.shapes.items():
            arrays[name] = weights[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return arrays


class Solver(Frozen):
    name: Literal["tsit5", "etdrk4"]
    substeps: PositiveInt


class ModelCard(Frozen):
    equation: Equation
    cells: int = Field(ge=4)
    dt: PositiveFloat
    discretisation: Discretisation
    solver: Solver
    network: Network | None
    """None is the baseline, which has no closure."""
    physics: bool = Field(True, exclude_if=bool)
    """False drops f, which leaves a pure neural ODE."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.equation.check_form(self.discretisation)
        return self
