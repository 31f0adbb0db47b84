"""The closure network in Flax. This is the definition that the native kernel is held to."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..physics.grid import State
from .card import Network


class Closure(nn.Module):
    """Circular convolutions of [u, u^2], ending in a forward difference that conserves the mean."""

    network: Network

    @nn.compact
    def __call__(self, u: State) -> State:
        features = jnp.stack([u, u * u], axis=-1)
        for layer, outputs in enumerate(self.network.channels[1:]):
            # GPUs would otherwise round the products to ten bits.
            convolve = nn.Conv(
                outputs, (self.network.width,), padding="CIRCULAR", precision="highest"
            )
            features = convolve(jnp.tanh(features) if layer else features)
        return jnp.roll(features[..., 0], -1, axis=-1) - features[..., 0]


def closure(network: Network, weights: Float[Array, " weight"], u: State) -> State:
    arrays = network.unflatten(weights)
    layers = {
        f"Conv_{layer}": {"kernel": arrays[f"kernel_{layer}"], "bias": arrays[f"bias_{layer}"]}
        for layer in range(len(network.channels) - 1)
    }
    return jnp.asarray(Closure(network).apply({"params": layers}, u))
