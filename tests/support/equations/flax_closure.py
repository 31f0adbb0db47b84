"""A closure for states of any shape: a function of each value and of the mean of all."""

import flax.linen as nn
import jax.numpy as jnp


class Closure(nn.Module):
    @nn.compact
    def __call__(self, u):
        features = jnp.stack([u, jnp.tanh(u), u.mean() - u], axis=-1)
        return nn.Dense(1, kernel_init=nn.initializers.zeros)(features)[..., 0]
