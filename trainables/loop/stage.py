"""One stage of a trial: its samples, its optimiser and the randomness of each epoch."""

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
from ..optimisers.least_squares import LeastSquares
from ..optimisers.levenberg_marquardt import LevenbergMarquardt
from ..optimisers.optimiser import Batches, Optimiser, Vector
from ..settings import Settings
from .checkpoint import Checkpoint

OPTIMISERS: dict[str | None, Callable[[Objective, Settings], Optimiser]] = {
    "adam": Adam,
    "levenberg-marquardt": LevenbergMarquardt,
    "least-squares": LeastSquares,
}


def initial_weights(settings: Settings, seed: int | list[int] | None) -> Vector:
    network = settings.network
    if network is None or settings.start_from:
        return np.array(settings.start_from.weights if settings.start_from else [], np.float32)
    return network.initial_weights(seed, zero=settings.init == "zero")


def with_input_noise(
    samples: Samples, deviation: float, rng: np.random.Generator, keep_mean: bool = True
) -> Samples:
    """`keep_mean` is for a closure in flux form, which could not correct a changed mean."""
    noisy = np.array(samples)
    noise = deviation * rng.standard_normal(noisy[:, 0].shape, np.float32)
    noisy[:, 0] += noise - noise.mean(axis=1, keepdims=True) if keep_mean else noise
    return noisy


class Stage:
    def __init__(
        self, settings: Settings, problem: Problem, train: Trajectories, seed: int, weights: Vector
    ) -> None:
        self.settings, self.seed = settings, seed
        self.objective = objective_for(settings, problem)
        self.samples = jax.device_put(samples_for(self.objective, settings, train))
        self.optimiser = OPTIMISERS[settings.optimiser](self.objective, settings)
        self.batch_size = settings.batch_size or len(self.samples)
        in_order = Batches.of(np.arange(len(self.samples)), self.batch_size)
        self.optimiser.compile(weights, self.samples, in_order)

    def train_epoch(self, state: Checkpoint, done: int = 0) -> None:
        """`done` epochs of the learning rate's schedule have passed."""
        began = time.perf_counter()
        rng, samples = np.random.default_rng([self.seed, state.epoch + 1]), self.samples
        batches = Batches.of(rng.permutation(len(samples)), self.batch_size)
        if self.settings.input_noise:
            keep_mean = self.settings.form == "flux"
            samples = with_input_noise(samples, self.settings.input_noise, rng, keep_mean)
        moments = state.optimiser or self.optimiser.start(state.weights)
        state.weights, state.optimiser, loss = self.optimiser.epoch(
            state.weights, moments, samples, batches, rng, done
        )
        state.losses.append(loss)
        state.seconds.append(time.perf_counter() - began)
        state.processors.add(processor_name())
        state.warning = self.optimiser.warning or state.warning
