"""Solves a model's equation with diffrax's adaptive steps, and differentiates through the solve.

closure-study pull quickstart --out model
python diffrax_solve.py model
"""

import sys

import diffrax
import jax
import jax.numpy as jnp

from closure_study.closures import Model

jax.config.update("jax_enable_x64", True)

model = Model.load(sys.argv[1])
domain, steps = model.card.domain, 8
times = model.card.dt * jnp.arange(steps + 1)


def solve(initial):
    """(steps + 1, *state). A stiff equation, such as KS, wants an implicit solver instead."""
    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, u, args: model.rhs(u, t)),
        diffrax.Tsit5(),
        t0=times[0],
        t1=times[-1],
        dt0=None,
        y0=initial,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol=1e-8, atol=1e-10),
    ).ys


def final_energy(initial):
    states = solve(initial)
    return jnp.mean(states[-1] ** 2) / 2, states


wave = 0.6 + 0.4 * jnp.sin(2 * jnp.pi * domain.x / domain.lengths[0])
initial = jnp.broadcast_to(wave, domain.shape)
(energy, states), gradient = jax.jit(jax.value_and_grad(final_energy, has_aux=True))(initial)
difference = jnp.abs(states - model.rollout(initial, steps)).max()

print(f"energy at t = {times[-1]:g}: {energy:.8f}")
print(f"its derivative by the initial state's amplitude: {jnp.vdot(gradient, initial):.8f}")
print(f"largest difference from the model's own fixed steps: {difference:.1e}")
