"""Roll-outs far past the scoring horizon, which show whether a model stays stable."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..models.backend import dynamics_of
from ..models.model import Model
from ..problems.dataset import Trajectories
from ..problems.disk_array import pieces
from ..problems.problem import Problem

BLOW_UP = 100
"""Times the data's largest value."""
_VALUES_AT_ONCE = 1 << 20

States = NDArray[np.floating]


def long_run_starts(problem: Problem, data: Trajectories) -> tuple[NDArray[np.integer], ...]:
    """Rows and snapshots: the first trajectories' first. Too few give later states as well."""
    each = -(-problem.long_runs // len(data.u))
    snapshots = np.unique(np.arange(each) * data.u.shape[1] // each)
    places = np.meshgrid(np.arange(min(len(data.u), problem.long_runs)), snapshots)
    return tuple(axis.ravel()[: problem.long_runs] for axis in places)


def long_run(model: Model, problem: Problem, data: Trajectories) -> Iterator[States]:
    """(start, step, *state), a stretch at a time. A run is NaN from where it blew up."""
    card, total, starts = model.card, problem.long_run_length, long_run_starts(problem, data)
    dynamics, bound = dynamics_of(card), BLOW_UP * _largest_values(problem, data)
    states, t = card.to_solver_grid(data.u[starts]), data.t[starts]
    stretch, lost = min(problem.horizon, total, max(1, _VALUES_AT_ONCE // states.size)), False
    for done in range(0, total, stretch):
        now = (t + done * problem.dt).astype(np.float32)
        later = np.array(dynamics.rollout(model.weights, states, stretch, now))[:, : total - done]
        outside = ~(np.abs(later) <= bound).all(axis=problem.domain.axes) | lost
        later[np.logical_or.accumulate(outside, axis=1)] = np.nan
        states, lost = later[:, -1], outside.any(axis=1, keepdims=True)
        yield card.from_solver_grid(later)
        if np.all(lost):
            return


def stable_share(model: Model, problem: Problem, data: Trajectories) -> float:
    """The share of the long runs that do not blow up."""
    for stretch in long_run(model, problem, data):
        last = stretch[:, -1]
    return float(np.isfinite(last).all(axis=problem.domain.axes).mean())


def _largest_values(problem: Problem, data: Trajectories) -> NDArray[np.float64]:
    """Each field's. One that is 0 throughout takes the largest of all."""
    parts = (problem.domain.split(np.abs(data.u[piece])) for piece in pieces(data.u.shape))
    largest = np.max([[field.max() for field in fields] for fields in parts], axis=0)
    return problem.domain.per_field(np.where(largest > 0, largest, largest.max()))
