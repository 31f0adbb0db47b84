"""The paper's closure: a small convolutional network."""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt, field_validator

from ..problems.problem import ClosureForm
from .closure import Seed, Vector
from .stencil import StencilClosure

if TYPE_CHECKING:
    from ..physics.grid import Grid


class Network(StencilClosure):
    """Convolutions of the inputs and then their squares, with tanh between them."""

    # Left out of `model.json`, which release 1 can then read.
    closure: Literal["cnn"] = Field("cnn", exclude=True)
    form: ClosureForm = Field("flux", exclude_if=lambda form: form == "flux")
    channels: tuple[PositiveInt, ...]
    """The first counts for each input, and the last for each output."""

    settings: ClassVar = (*StencilClosure.settings, "channels", "init", "restart_every")

    @field_validator("channels")
    @classmethod
    def _check(cls, channels: tuple[int, ...]) -> tuple[int, ...]:
        if len(channels) < 2 or channels[0] != 2 or channels[-1] != 1:
            raise ValueError(
                f"{list(channels)} must start with 2, for u and its square, and end with 1. "
                "Both count for each field. Write, for example, [2, 8, 8, 1]."
            )
        return channels

    @property
    def layer_sizes(self) -> tuple[int, ...]:
        return (2 * self.input_count, *self.channels[1:-1], self.output_count)

    @property
    def reach(self) -> int:
        return self.width // 2 * (len(self.channels) - 1)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        shapes: dict[str, tuple[int, ...]] = {}
        for layer, (inputs, outputs) in enumerate(pairwise(self.layer_sizes)):
            shapes[f"kernel_{layer}"] = (*[self.width] * self.dimensions, inputs, outputs)
            shapes[f"bias_{layer}"] = (outputs,)
        return shapes

    def initial_weights(self, seed: Seed, zero: bool) -> Vector:
        """Glorot-uniform kernels and zero biases."""
        rng, weights = np.random.default_rng(seed), np.zeros(self.parameters, np.float32)
        arrays = self.unflatten(weights)
        for layer in range(len(self.channels) - 1 - zero):
            kernel = arrays[f"kernel_{layer}"]
            *taps, inputs, outputs = kernel.shape
            limit = math.sqrt(6 / (math.prod(taps) * (inputs + outputs)))
            kernel[:] = rng.uniform(-limit, limit, kernel.shape)
        return weights

    def outputs(self, weights: Any, inputs: list[Any], grid: Grid) -> list[Any]:
        import flax.linen as nn
        import jax.numpy as jnp

        arrays = self.unflatten(weights)
        features = jnp.stack([*inputs, *(v * v for v in inputs)], axis=-1)
        taps, padding = (self.width,) * self.dimensions, "CIRCULAR" if grid.periodic else "VALID"
        kind = partial(nn.Conv, kernel_size=taps, padding=padding) if taps else nn.Dense
        for number, size in enumerate(self.layer_sizes[1:]):
            layer = kind(size, precision="highest")  # GPUs would round the products to ten bits.
            own = {"kernel": arrays[f"kernel_{number}"], "bias": arrays[f"bias_{number}"]}
            features = jnp.tanh(features) if number else features
            features = jnp.asarray(layer.apply({"params": own}, features))
        return [features[..., n] for n in range(self.output_count)]
