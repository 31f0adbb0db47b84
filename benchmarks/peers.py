"""The same work with the best libraries there are, written to be as fast as they allow."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import diffrax
import equinox as eqx
import exponax
import jax
import jax.numpy as jnp
import optax

from closure_study.closures import Model
from closure_study.closures.models.dynamics import Dynamics
from closure_study.closures.physics.grid import Grid

Loss = Callable[[Any, jax.Array], jax.Array]


def adam_epoch(loss: Loss) -> Callable[[Any, jax.Array], Any]:
    """All of an epoch's batches in one compiled call."""
    adam = optax.adam(1e-3)

    def step(carry: Any, batch: jax.Array) -> tuple[Any, None]:
        weights, state = carry
        update, state = adam.update(jax.grad(loss)(weights, batch), state)
        return (optax.apply_updates(weights, update), state), None

    return jax.jit(
        lambda weights, batches: jax.lax.scan(step, (weights, adam.init(weights)), batches)
    )


def equinox_layers(model: Model) -> list[eqx.nn.Conv]:
    network = model.card.network
    assert network
    arrays, layers = network.unflatten(jnp.asarray(model.weights)), []
    for i, (inputs, outputs) in enumerate(pairwise(network.layer_sizes)):
        options = {"padding": "SAME", "padding_mode": "CIRCULAR", "key": jax.random.key(0)}
        layer = eqx.nn.Conv(network.dimensions, inputs, outputs, network.width, **options)
        kernel = jnp.moveaxis(arrays[f"kernel_{i}"], (-1, -2), (0, 1))
        values = (kernel, arrays[f"bias_{i}"].reshape(layer.bias.shape))
        layers.append(eqx.tree_at(lambda layer: (layer.weight, layer.bias), layer, values))
    return layers


def network_of(layers: list[eqx.nn.Conv], u: jax.Array) -> jax.Array:
    x = jnp.concatenate([u, u * u])
    for layer in layers[:-1]:
        x = jnp.tanh(layer(x))
    return layers[-1](x)


def exponax_loss(model: Model) -> Loss:
    """KS by exponax's ETDRK4, which stays in Fourier space, with an Equinox network."""
    cells = model.card.cells
    derivative = exponax.spectral.build_derivative_operator(1, model.card.equation.length, cells)

    def loss(layers: list[eqx.nn.Conv], windows: jax.Array) -> jax.Array:
        def nonlinear(spectrum: jax.Array) -> jax.Array:
            u = jnp.fft.irfft(spectrum, cells)
            x = network_of(layers, u)
            return jnp.fft.rfft(jnp.roll(x, -1, -1) - x) - derivative / 2 * jnp.fft.rfft(u * u)

        stepper = eqx.tree_at(lambda stepper: stepper._nonlinear_fun, prepared, nonlinear)
        rollout = exponax.rollout(stepper.step_fourier, windows.shape[1] - 1)
        spectra = jax.vmap(rollout)(jnp.fft.rfft(windows[:, :1]))
        return jnp.mean((jnp.fft.irfft(spectra[:, :, 0], cells) - windows[:, 1:]) ** 2)

    # The step's coefficients are computed once, outside the loss.
    prepared = exponax.etdrk.ETDRK4(model.card.dt, -(derivative**2) - derivative**4, abs)
    return loss


def exponax_turbulence_loss(model: Model) -> Loss:
    """Kolmogorov flow by exponax's ETDRK4 and its convection, padded as ours, with Equinox."""
    card, network, grid = model.card, model.card.network, Grid.on(model.card.domain)
    cells, half, given = grid.sizes[0], grid.sizes[0] // 2, card.equation.coefficients
    points, (mean,), (spread,) = 3 * half, network.scales.means, network.scales.spreads
    derivative = exponax.spectral.build_derivative_operator(2, card.equation.length, points)
    # Its vorticity has the other sign.
    convection = exponax.nonlin_fun.VorticityConvection2d(
        2, points, convection_scale=-1, derivative_operator=derivative, dealiasing_fraction=1.0
    )
    forcing = jnp.fft.rfft2(-given["forcing"] * jnp.cos(given["wavenumber"] * grid.y))
    small_scales = jnp.asarray(grid.high_pass(network.high_pass))

    def resized(spectrum: jax.Array, old: int, new: int) -> jax.Array:
        gap = jnp.zeros((1, new - cells + 1, half), spectrum.dtype)
        kept = jnp.hstack([spectrum[:, :half, :half], gap, spectrum[:, 1 - half :, :half]])
        return (new / old) ** 2 * jnp.pad(kept, [(0, 0), (0, 0), (0, new // 2 + 1 - half)])

    def loss(layers: list[eqx.nn.Conv], windows: jax.Array) -> jax.Array:
        def nonlinear(spectrum: jax.Array) -> jax.Array:
            term = spread * network_of(layers, (jnp.fft.irfft2(spectrum) - mean) / spread)
            advection = resized(convection(resized(spectrum, cells, points)), points, cells)
            return advection + forcing + small_scales * jnp.fft.rfft2(term)

        stepper = eqx.tree_at(lambda stepper: stepper._nonlinear_fun, prepared, nonlinear)
        snapshot = exponax.repeat(stepper.step_fourier, card.solver.substeps)
        rollout = exponax.rollout(snapshot, windows.shape[1] - 1)
        spectra = jax.vmap(rollout)(jnp.fft.rfft2(windows[:, :1]))
        return jnp.mean((jnp.fft.irfft2(spectra[:, :, 0]) - windows[:, 1:]) ** 2)

    linear = jnp.asarray(given["viscosity"] * grid.laplacian - given["drag"])[None]
    prepared = exponax.etdrk.ETDRK4(card.dt / card.solver.substeps, linear, abs)
    return loss


def diffrax_loss(model: Model, n_t: int, adaptive: bool) -> Loss:
    """Stock diffrax with the Flax network, and a checkpoint at every step."""
    plain, dt = Dynamics(model.card), model.card.dt
    explicit = diffrax.ODETerm(lambda t, u, weights: plain.explicit(weights, u))
    implicit = diffrax.ODETerm(lambda t, u, weights: plain.form.stiff(u))
    stiff, most = plain.form.linear is not None, 8 * n_t if adaptive else n_t
    controller = diffrax.PIDController(1e-3, 1e-6) if adaptive else diffrax.ConstantStepSize()

    def solve(weights: jax.Array, u: jax.Array) -> jax.Array:
        return diffrax.diffeqsolve(
            diffrax.MultiTerm(explicit, implicit) if stiff else explicit,
            diffrax.KenCarp4() if stiff else diffrax.Tsit5(),
            *(0.0, n_t * dt, dt / 4 if adaptive else dt, u, weights),
            saveat=diffrax.SaveAt(ts=dt * jnp.arange(1, n_t + 1)),
            stepsize_controller=controller,
            adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=most),
            max_steps=most,
        ).ys

    def loss(weights: jax.Array, windows: jax.Array) -> jax.Array:
        # Newton's dense Jacobian is far smaller for one trajectory than for the batch.
        if stiff:
            states = jax.vmap(solve, (None, 0))(weights, windows[:, 0])
        else:
            states = solve(weights, windows[:, 0]).swapaxes(0, 1)
        return jnp.mean((states - windows[:, 1:]) ** 2)

    return loss


def flax_derivative_loss(model: Model) -> Loss:
    """On pairs whose target has had f(u) taken off beforehand."""
    plain = Dynamics(model.card)
    return lambda weights, pairs: jnp.mean((plain.closure(weights, pairs[:, 0]) - pairs[:, 1]) ** 2)
