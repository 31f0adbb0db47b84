"""The paper's closure: a small convolutional network."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt, field_validator

from ..problems.problem import ClosureForm
from .closure import Closure, Seed, Vector, Width

if TYPE_CHECKING:
    from ..physics.grid import Grid


class Network(Closure):
    """Circular convolutions of [u, u²], with tanh between them."""

    # Left out of `model.json`, which release 1 can then read.
    closure: Literal["cnn"] = Field("cnn", exclude=True)
    form: ClosureForm = Field("flux", exclude_if=lambda form: form == "flux")
    channels: tuple[PositiveInt, ...]
    width: Width

    settings: ClassVar = ("form", "channels", "width", "init", "restart_every")

    @field_validator("channels")
    @classmethod
    def _check(cls, channels: tuple[int, ...]) -> tuple[int, ...]:
        if len(channels) < 2 or channels[0] != 2 or channels[-1] != 1:
            raise ValueError(
                f"{list(channels)} must start with 2, for u and its square, and end with 1. "
                "Write, for example, [2, 8, 8, 1]."
            )
        return channels

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        shapes: dict[str, tuple[int, ...]] = {}
        for layer, (inputs, outputs) in enumerate(pairwise(self.channels)):
            shapes[f"kernel_{layer}"] = (self.width, inputs, outputs)
            shapes[f"bias_{layer}"] = (outputs,)
        return shapes

    def initial_weights(self, seed: Seed, zero: bool) -> Vector:
        """Glorot-uniform kernels and zero biases."""
        rng, weights = np.random.default_rng(seed), np.zeros(self.parameters, np.float32)
        arrays = self.unflatten(weights)
        for layer in range(len(self.channels) - 1 - zero):
            kernel = arrays[f"kernel_{layer}"]
            width, inputs, outputs = kernel.shape
            limit = math.sqrt(6 / (width * (inputs + outputs)))
            kernel[:] = rng.uniform(-limit, limit, kernel.shape)
        return weights

    def output(self, weights: Any, u: Any, grid: Grid) -> Any:
        import flax.linen as nn
        import jax.numpy as jnp

        arrays, features = self.unflatten(weights), jnp.stack([u, u * u], axis=-1)
        for layer, outputs in enumerate(self.channels[1:]):
            # GPUs would otherwise round the products to ten bits.
            convolution = nn.Conv(outputs, (self.width,), padding="CIRCULAR", precision="highest")
            own = {"kernel": arrays[f"kernel_{layer}"], "bias": arrays[f"bias_{layer}"]}
            inputs = jnp.tanh(features) if layer else features
            features = jnp.asarray(convolution.apply({"params": own}, inputs))
        return features[..., 0]
