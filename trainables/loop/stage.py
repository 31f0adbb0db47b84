"""One stage of a trial: its samples, its optimiser and the randomness of each epoch."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from ...closures.common.processor import processor_name
from ...closures.problems.dataset import Trajectories
from ...closures.problems.disk_array import DiskArray
from ...closures.problems.problem import Problem
from ..methods.noise import draw_noise
from ..methods.objective import Objective
from ..methods.strategies import objective_for, samples_for
from ..optimisers.adam import Adam
from ..optimisers.least_squares import LeastSquares
from ..optimisers.levenberg_marquardt import LevenbergMarquardt
from ..optimisers.optimiser import Batches, Block, Optimiser, Vector
from ..settings import Settings
from .checkpoint import Checkpoint

IN_MEMORY = 64 << 20
"""The bytes of samples that are held. If there are more, each batch is read when it is due."""
_READ_AT_ONCE = 8 << 20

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


class Stage:
    def __init__(
        self, settings: Settings, problem: Problem, train: Trajectories, seed: int, weights: Vector
    ) -> None:
        self.settings, self.problem, self.seed = settings, problem, seed
        self.objective = objective_for(settings, problem)
        self.optimiser = OPTIMISERS[settings.optimiser](self.objective, settings)
        self.samples = samples = samples_for(settings, train)
        self._held, most = None, max(1, _READ_AT_ONCE // samples.bytes_each)
        if len(samples) * samples.bytes_each <= IN_MEMORY:
            self._held, most = (jax.device_put(samples[:]), samples.times(np.s_[:])), len(samples)
        if settings.input_noise:
            allocate: Any = np.zeros if self._held else DiskArray
            self._noise = allocate((len(samples), *problem.domain.shape), np.float32)
        self.batch_size = settings.batch_size or most
        in_order = Batches.of(np.arange(len(samples)), self.batch_size)
        self.optimiser.compile(weights, next(self._blocks(in_order)), len(in_order.indices))

    def train_epoch(self, state: Checkpoint, done: int = 0) -> None:
        """`done` epochs of the learning rate's schedule have passed."""
        began = time.perf_counter()
        rng = np.random.default_rng([self.seed, state.epoch + 1])
        blocks = self._blocks(Batches.of(rng.permutation(len(self.samples)), self.batch_size))
        if size := self.settings.input_noise:
            draw_noise(self._noise, self.problem, size, rng, self.settings.form == "flux")
        moments = state.optimiser or self.optimiser.start(state.weights)
        state.weights, state.optimiser, loss = self.optimiser.epoch(
            state.weights, moments, blocks, rng, done
        )
        state.losses.append(loss)
        state.seconds.append(time.perf_counter() - began)
        state.processors.add(processor_name())
        state.warning = self.optimiser.warning or state.warning

    def _blocks(self, batches: Batches) -> Iterator[Block]:
        if self._held:
            samples, times = self._held
            yield Block(self._noisy(samples, np.s_[:]), times, batches)
            return
        for indices, counted in zip(*batches, strict=True):
            alone = Batches(np.arange(len(indices), dtype=np.int32)[None], counted[None])
            samples = self._noisy(self.samples[indices], indices)
            yield Block(samples, self.samples.times(indices), alone)

    def _noisy(self, samples: Any, indices: Any) -> Any:
        if self.settings.input_noise:
            samples = np.array(samples)
            samples[:, 0] += self._noise[indices]
        return samples
