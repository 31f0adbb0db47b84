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


def equinox_layers(model: Model) -> list[eqx.nn.Conv1d]:
    network = model.card.network
    assert network
    arrays, layers = network.unflatten(jnp.asarray(model.weights)), []
    for i, (inputs, outputs) in enumerate(pairwise(network.channels)):
        options = {"padding": "SAME", "padding_mode": "CIRCULAR", "key": jax.random.key(0)}
        layer = eqx.nn.Conv1d(inputs, outputs, network.width, **options)
        values = (arrays[f"kernel_{i}"].transpose(2, 1, 0), arrays[f"bias_{i}"][:, None])
        layers.append(eqx.tree_at(lambda layer: (layer.weight, layer.bias), layer, values))
    return layers


def exponax_loss(model: Model) -> Loss:
    """KS by exponax's ETDRK4, which stays in Fourier space, with an Equinox network."""
    cells = model.card.cells
    derivative = exponax.spectral.build_derivative_operator(1, model.card.equation.length, cells)

    def loss(layers: list[eqx.nn.Conv1d], windows: jax.Array) -> jax.Array:
        def nonlinear(spectrum: jax.Array) -> jax.Array:
            u = jnp.fft.irfft(spectrum, cells)
            x = jnp.concatenate([u, u * u])
            for layer in layers[:-1]:
                x = jnp.tanh(layer(x))
            x = layers[-1](x)
            return jnp.fft.rfft(jnp.roll(x, -1, -1) - x) - derivative / 2 * jnp.fft.rfft(u * u)

        stepper = eqx.tree_at(lambda stepper: stepper._nonlinear_fun, prepared, nonlinear)
        rollout = exponax.rollout(stepper.step_fourier, windows.shape[1] - 1)
        spectra = jax.vmap(rollout)(jnp.fft.rfft(windows[:, :1]))
        return jnp.mean((jnp.fft.irfft(spectra[:, :, 0], cells) - windows[:, 1:]) ** 2)

    # The step's coefficients are computed once, outside the loss.
    prepared = exponax.etdrk.ETDRK4(model.card.dt, -(derivative**2) - derivative**4, abs)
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
