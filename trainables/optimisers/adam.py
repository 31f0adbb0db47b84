"""Adam, a whole block of batches in one compiled call."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ..methods.objective import Objective
from ..settings import Settings
from .optimiser import Batches, Block, Optimiser, OptimiserState, Vector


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

    def compile(self, weights: Vector, block: Block, steps: int) -> None:
        settings = self.settings
        assert settings.learning_rate
        decay = settings.schedule_epochs * steps if settings.schedule == "cosine" else math.inf
        rates = _Rates(settings.learning_rate, float(decay), settings.clip_radius or math.inf)
        self._rates, self._steps = jax.device_put(rates), steps
        arguments = (self.objective, self._rates, weights, self.start(weights), block)
        self._train = _train.lower(*arguments, np.int32(0)).compile()

    def epoch(
        self,
        weights: Vector,
        state: OptimiserState,
        blocks: Iterable[Block],
        rng: np.random.Generator,
        done: int,
    ) -> tuple[Vector, OptimiserState, float]:
        # Not Adam's own count of steps, which is off once a restore has changed the batches.
        count, losses, sizes = done * self._steps, [], []
        for block in blocks:
            weights, state, loss = self._train(
                self.objective, self._rates, weights, state, block, np.int32(count)
            )
            count += len(block.batches.indices)
            losses.append(float(loss))
            sizes.append(block.batches.counted.sum())
        return np.asarray(weights), state, float(np.dot(losses, sizes / np.sum(sizes)))


@jax.jit
def _train(
    objective: Objective,
    rates: _Rates,
    weights: jax.Array,
    state: OptimiserState,
    block: Block,
    steps_done: jax.Array,
) -> tuple[jax.Array, OptimiserState, jax.Array]:
    samples, times, batches = block
    clip, adam = optax.clip_by_global_norm(rates.clip_radius), optax.scale_by_adam()

    def step(carry: Any, batch: Batches) -> tuple[Any, jax.Array]:
        weights, moments, count = carry
        rate = rates.learning_rate * (1 + jnp.cos(jnp.pi * count / rates.decay_steps)) / 2
        u, t = samples[batch.indices], times[batch.indices]
        loss, gradient = objective.loss_and_gradient(weights, u, batch.counted, t)
        direction, moments = adam.update(clip.update(gradient, optax.EmptyState())[0], moments)
        return (weights - rate * direction, moments, count + 1), loss

    start = (weights, optax.ScaleByAdamState(*state), steps_done)
    (weights, moments, _), losses = jax.lax.scan(step, start, batches)
    return weights, list(moments), jnp.average(losses, weights=batches.counted.sum(axis=1))
