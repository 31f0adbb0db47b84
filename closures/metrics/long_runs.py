"""Roll-outs far past the scoring horizon, which show whether a model stays stable."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..models.backend import dynamics_of
from ..models.model import Model
from ..physics.filters import block_means, lift
from ..problems.dataset import Trajectories
from ..problems.problem import Problem

HORIZONS, STARTS = 20, 8
BLOW_UP = 100
"""Times the data's largest value."""
_VALUES_AT_ONCE = 1 << 20

States = NDArray[np.floating]


def long_run_starts(data: Trajectories) -> States:
    """The first trajectories' first states. Too few trajectories give later states as well."""
    each = -(-STARTS // len(data.u))
    snapshots = np.unique(np.arange(each) * data.u.shape[1] // each)
    return data.u[:STARTS, snapshots].swapaxes(0, 1).reshape(-1, data.u.shape[2])[:STARTS]


def long_run(model: Model, problem: Problem, data: Trajectories) -> Iterator[States]:
    """(start, step, cell), a stretch at a time. A run is NaN from the step at which it blew up."""
    dynamics, total = dynamics_of(model.card), HORIZONS * problem.horizon
    bound = BLOW_UP * max(data.u.max(), -data.u.min())
    states = lift(long_run_starts(data), model.card.refine)
    stretch, lost = min(problem.horizon, max(1, _VALUES_AT_ONCE // states.size)), False
    for done in range(0, total, stretch):
        later = np.array(dynamics.rollout(model.weights, states, stretch))[:, : total - done]
        outside = ~(np.abs(later).max(axis=2) <= bound) | lost
        later[np.logical_or.accumulate(outside, axis=1)] = np.nan
        states, lost = later[:, -1], outside.any(axis=1, keepdims=True)
        yield block_means(later, problem.cells)
        if np.all(lost):
            return


def stable_share(model: Model, problem: Problem, data: Trajectories) -> float:
    """The share of the long runs that do not blow up."""
    for stretch in long_run(model, problem, data):
        last = stretch[:, -1, 0]
    return float(np.isfinite(last).mean())
