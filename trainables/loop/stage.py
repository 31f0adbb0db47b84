"""One stage of a trial: its samples, its optimiser and the randomness of each epoch."""

import math
import time
from collections.abc import Callable

import jax
import numpy as np

from ...closures.common.processor import processor_name
from ...closures.problems.dataset import Trajectories
from ...closures.problems.problem import Problem
from ..methods.objective import Objective, Samples
from ..methods.strategies import objective_for, samples_for
from ..optimisers.adam import Adam
from ..optimisers.levenberg_marquardt import LevenbergMarquardt
from ..optimisers.optimiser import Batches, Optimiser, Vector
from ..settings import Settings
from .checkpoint import Checkpoint

OPTIMISERS: dict[str | None, Callable[[Objective, Settings], Optimiser]] = {
    "adam": Adam,
    "levenberg-marquardt": LevenbergMarquardt,
}


def initial_weights(settings: Settings, seed: int | list[int] | None) -> Vector:
    """Glorot-uniform kernels and zero biases, unless the trial starts from a model."""
    network = settings.network
    if network is None or settings.start_from:
        return np.array(settings.start_from.weights if settings.start_from else [], np.float32)
    rng, weights = np.random.default_rng(seed), np.zeros(network.parameters, np.float32)
    kernels = [array for array in network.unflatten(weights).values() if array.ndim == 3]
    for kernel in kernels[:-1] if settings.init == "zero" else kernels:
        width, inputs, outputs = kernel.shape
        limit = math.sqrt(6 / (width * (inputs + outputs)))
        kernel[:] = rng.uniform(-limit, limit, kernel.shape)
    return weights


def with_input_noise(samples: Samples, deviation: float, rng: np.random.Generator) -> Samples:
    """The noise has zero mean over cells, because no model could correct a changed mean."""
    noisy = np.array(samples)
    noise = deviation * rng.standard_normal(noisy[:, 0].shape, np.float32)
    noisy[:, 0] += noise - noise.mean(axis=1, keepdims=True)
    return noisy


class Stage:
    def __init__(
        self, settings: Settings, problem: Problem, train: Trajectories, seed: int, weights: Vector
    ) -> None:
        assert settings.batch_size
        self.settings, self.seed, self.batch_size = settings, seed, settings.batch_size
        self.objective = objective_for(settings, problem)
        self.samples = jax.device_put(samples_for(self.objective, settings, train))
        self.optimiser = OPTIMISERS[settings.optimiser](self.objective, settings)
        in_order = Batches.of(np.arange(len(self.samples)), self.batch_size)
        self.optimiser.compile(weights, self.samples, in_order)

    def train_epoch(self, state: Checkpoint, done: int = 0) -> None:
        """`done` epochs of the learning rate's schedule have passed."""
        began = time.perf_counter()
        rng, samples = np.random.default_rng([self.seed, state.epoch + 1]), self.samples
        batches = Batches.of(rng.permutation(len(samples)), self.batch_size)
        if self.settings.input_noise:
            samples = with_input_noise(samples, self.settings.input_noise, rng)
        moments = state.optimiser or self.optimiser.start(state.weights)
        state.weights, state.optimiser, loss = self.optimiser.epoch(
            state.weights, moments, samples, batches, rng, done
        )
        state.losses.append(loss)
        state.seconds.append(time.perf_counter() - began)
        state.processors.add(processor_name())
