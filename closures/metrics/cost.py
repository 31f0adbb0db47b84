"""What a model costs to run."""

import time

import jax
import numpy as np

from ..models.backend import dynamics_of
from ..models.model import Model
from ..problems.dataset import Trajectories
from ..problems.problem import Problem
from .scoring import block_size

STEPS, STEPS_IN_2D = 64, 4
FEWEST, MOST, SECONDS = 4, 200, 1.5
"""Roll-outs that are timed, and for how long. A neighbour seldom slows all of that span."""


def rollout_seconds(model: Model, problem: Problem, data: Trajectories) -> float:
    """One core's time for one scored trajectory: the least of several, once it is compiled.

    Every model is timed on the same batch of states. Processor time is counted, so that neither
    more threads nor waiting for a core changes it. On a GPU it is the time that passes.
    """
    dynamics, block = dynamics_of(model.card), block_size(model.card)
    steps = min(STEPS if problem.domain.dimensions < 2 else STEPS_IN_2D, problem.horizon)
    rows = np.arange(block) % len(data.u)
    states, t = model.card.to_solver_grid(data.u[rows, 0]), data.t[rows, 0].astype(np.float32)
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    times: list[float] = []
    while len(times) < FEWEST or (len(times) < MOST and sum(times[1:]) < SECONDS):
        began = clock()
        dynamics.rollout(model.weights, states, steps, t).block_until_ready()
        times.append(clock() - began)
    return min(times[1:]) / block * problem.horizon / steps
