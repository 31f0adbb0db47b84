"""A model's terms and roll-outs as pure JAX functions, for a user's own program."""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..common.errors import InputError
from ..physics.fourier import State
from .card import ModelCard
from .dynamics import Dynamics


def closure(card: ModelCard, weights: Any, u: Any) -> State:
    u = _states(card, u)
    return _dynamics(card).closure(jnp.asarray(weights, u.dtype), u)


def rhs(card: ModelCard, weights: Any, u: Any, t: Any) -> State:
    u, dynamics = _states(card, u), _on_own_grid(card, "rhs")
    if dynamics.form.forcing and t is None:
        raise InputError(
            f"the forcing of {card.equation.name} depends on time. Call model.rhs(u, t)."
        )
    return dynamics.rhs(jnp.asarray(weights, u.dtype), u, _times(card, u, t))


def rollout(card: ModelCard, weights: Any, u: Any, steps: int, t: Any) -> Array:
    u, dynamics, shape = _states(card, u), _on_own_grid(card, "rollout"), card.domain.shape
    initial, times = u.reshape(-1, *shape), _times(card, u, t).ravel()
    later = dynamics.rollout(jnp.asarray(weights, u.dtype), initial, steps, times)
    states = jnp.concatenate([initial[:, None], later], axis=1)
    return states.reshape(*u.shape[: -len(shape)], steps + 1, *shape)


def _states(card: ModelCard, given: Any) -> State:
    u, shape = jnp.asarray(given), card.domain.shape
    if u.shape[-len(shape) :] != shape:
        raise InputError(
            f"the state has shape {u.shape}, but this model takes {shape}. "
            "Give one such state, or an array of them along its first axes."
        )
    if jnp.issubdtype(u.dtype, jnp.integer):
        return u.astype(float)
    if u.dtype not in (np.float32, np.float64):
        raise InputError(f"the state holds {u.dtype} values. Give float32 or float64.")
    return u


def _times(card: ModelCard, u: State, t: Any) -> Array:
    """One for each state. They keep their own precision, which a late time needs."""
    times, batch = jnp.asarray(0 if t is None else t, float), u.shape[: -len(card.domain.shape)]
    if times.shape not in ((), batch):
        raise InputError(
            f"t has shape {times.shape}, but the states ask for {batch}. "
            "Give one time, or one for each state."
        )
    return jnp.broadcast_to(times, batch)


def _on_own_grid(card: ModelCard, method: str) -> Dynamics:
    if card.refine > 1:
        raise InputError(
            f"this baseline solves on a grid {card.refine} times finer than that of its states, "
            f"so it has no `{method}` on theirs. Use `predict`."
        )
    return _dynamics(card)


def _dynamics(card: ModelCard) -> Dynamics:
    return _built(card, jax.config.values["jax_enable_x64"])


@cache
def _built(card: ModelCard, x64: bool) -> Dynamics:
    """One for each precision, because JAX remembers in which it first met a NumPy array."""
    # The first call may come inside a user's `jit`, whose tracers must not end up in this cache.
    with jax.core.eval_context():
        return Dynamics(card)
