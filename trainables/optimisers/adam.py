"""Adam, a whole epoch in one compiled call."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ..methods.objective import Objective, Samples
from ..settings import Settings
from .optimiser import Batches, Optimiser, OptimiserState, Vector


class _Rates(NamedTuple):
    """Traced, so that trials which differ only in these share one program."""

    learning_rate: float
    decay_steps: float
    clip_radius: float


class Adam(Optimiser):
    def __init__(self, objective: Objective, settings: Settings) -> None:
        self.objective, self.settings = jax.device_put(objective), settings

    def start(self, weights: Vector) -> OptimiserState:
        return [np.zeros((), np.int32), np.zeros_like(weights), np.zeros_like(weights)]

    def compile(self, weights: Vector, samples: Samples, batches: Batches) -> None:
        settings = self.settings
        assert settings.learning_rate and settings.epochs
        epochs = min(settings.epochs, settings.restart_every or settings.epochs)
        steps = epochs * len(batches.indices) if settings.schedule == "cosine" else math.inf
        rates = _Rates(settings.learning_rate, float(steps), settings.clip_radius or math.inf)
        self._rates = jax.device_put(rates)
        arguments = (self.objective, self._rates, weights, self.start(weights), samples, batches)
        self._epoch = _epoch.lower(*arguments, np.int32(0)).compile()

    def epoch(
        self,
        weights: Vector,
        state: OptimiserState,
        samples: Samples,
        batches: Batches,
        rng: np.random.Generator,
        done: int,
    ) -> tuple[Vector, OptimiserState, float]:
        trained, state, loss = self._epoch(
            self.objective, self._rates, weights, state, samples, batches, np.int32(done)
        )
        return np.asarray(trained), state, float(loss)


@jax.jit
def _epoch(
    objective: Objective,
    rates: _Rates,
    weights: jax.Array,
    state: OptimiserState,
    samples: jax.Array,
    batches: Batches,
    done: jax.Array,
) -> tuple[jax.Array, OptimiserState, jax.Array]:
    clip, adam = optax.clip_by_global_norm(rates.clip_radius), optax.scale_by_adam()

    def step(carry: Any, batch: Batches) -> tuple[Any, jax.Array]:
        weights, moments, count = carry
        rate = rates.learning_rate * (1 + jnp.cos(jnp.pi * count / rates.decay_steps)) / 2
        loss, gradient = objective.loss_and_gradient(weights, samples[batch.indices], batch.counted)
        direction, moments = adam.update(clip.update(gradient, optax.EmptyState())[0], moments)
        return (weights - rate * direction, moments, count + 1), loss

    # Not Adam's own count of steps, which is off once a restore has changed the batches an epoch.
    start = (weights, optax.ScaleByAdamState(*state), done * len(batches.indices))
    (weights, moments, _), losses = jax.lax.scan(step, start, batches)
    return weights, list(moments), jnp.average(losses, weights=batches.counted.sum(axis=1))
