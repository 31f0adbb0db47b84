"""A Fourier neural operator (Li et al., 2021) as a closure."""

import flax.linen as nn
import jax.numpy as jnp


class SpectralConvolution(nn.Module):
    """Mixes the channels of each of the lowest Fourier modes, and drops the other modes."""

    modes: int

    @nn.compact
    def __call__(self, v):
        cells, channels = v.shape
        shape = (2, self.modes, channels, channels)
        real, imaginary = self.param("kernel", nn.initializers.normal(0.1 / channels), shape)
        spectrum = jnp.fft.rfft(v, axis=0)[: self.modes]
        mixed = jnp.einsum("mi,mio->mo", spectrum, real + 1j * imaginary)
        return jnp.fft.irfft(mixed, cells, axis=0)


class Closure(nn.Module):
    modes: int = 16
    channels: int = 8
    layers: int = 1

    @nn.compact
    def __call__(self, u):
        v = nn.Dense(self.channels)(jnp.stack([u, u * u], axis=-1))
        for _ in range(self.layers):
            v = nn.gelu(SpectralConvolution(self.modes)(v) + nn.Dense(self.channels)(v))
        # A last layer of zeros starts the training from no closure.
        return nn.Dense(1, kernel_init=nn.initializers.zeros)(v)[:, 0]
