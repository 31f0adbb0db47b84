"""Noise on the samples' input states, which teaches a closure to return to the data."""

from typing import Any

import numpy as np

from ...closures.problems.disk_array import pieces
from ...closures.problems.problem import Problem


def draw_noise(
    noise: Any, problem: Problem, size: float, rng: np.random.Generator, keep_mean: bool
) -> None:
    """Fills (sample, *state) in the samples' order, so that the batches make no difference.

    `keep_mean` is for a closure in flux form, which could not correct a changed mean.
    """
    domain, samples = problem.domain, range(len(noise))
    for rows, _ in pieces((len(noise), 1, *domain.shape)):
        drawn = size * rng.standard_normal((len(samples[rows]), *domain.shape), np.float32)
        if keep_mean:
            drawn -= drawn.mean(axis=domain.space_axes, keepdims=True)
        noise[rows] = drawn * domain.per_field(problem.spreads).astype(np.float32)
