"""RMSE and valid prediction time (VPT) of a model's roll-outs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..models.backend import dynamics_of
from ..models.model import Model
from ..physics.filters import block_means, lift
from ..problems.dataset import Trajectories
from ..problems.problem import Metric, Problem

VPT_THRESHOLD = 0.4
BLOCK, STRETCH = 16, 24
"""Roll-outs and steps in one call. One shape compiles once, and lost roll-outs can stop early."""

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Scores:
    """One entry for each scored roll-out."""

    metric: Metric
    trajectory: NDArray[np.integer]
    start: NDArray[np.integer]
    values: Values
    censored: NDArray[np.bool_]
    """The roll-out was still valid at its end, so its VPT is a lower bound."""
    squared_errors: Values
    """(roll-out, step): the mean over cells. Infinite where a roll-out was stopped early."""

    @property
    def overall(self) -> float:
        if self.metric == "vpt":
            return float(self.values.mean())
        return float(np.sqrt(np.mean(self.values**2)))

    @property
    def error(self) -> float:
        """The RMSE over the whole horizon. Not finite if a roll-out blew up or was stopped."""
        return float(np.sqrt(self.squared_errors.mean()))


def score(
    model: Model, problem: Problem, trajectories: Trajectories, *, to_the_end: bool = False
) -> Scores:
    """Unless `to_the_end`, a roll-out stops soon after its VPT is known."""
    u, horizon = trajectories.u, problem.horizon
    starts = np.arange(0, u.shape[1] - horizon, problem.stride) if problem.stride else [0]
    row, start = (axis.ravel() for axis in np.meshgrid(range(len(u)), starts, indexing="ij"))
    limits = np.full(len(row), np.inf)
    if problem.metric == "vpt":
        energy = np.einsum("stx,stx->st", u, u, dtype=float) / problem.cells
        later = start[:, None] + np.arange(1, horizon + 1)
        limits = VPT_THRESHOLD**2 * energy[row[:, None], later].mean(axis=1)
    stop_at = np.full(len(row), np.inf) if to_the_end else limits
    errors = _squared_errors(model, u, row, start, horizon, stop_at)
    if problem.metric == "vpt":
        steps, censored = valid_steps(errors, limits)
        values = steps * problem.dt / problem.time_unit
    else:
        values, censored = np.sqrt(errors.mean(axis=1)), np.zeros(len(row), bool)
    return Scores(problem.metric, trajectories.ids[row], start, values, censored, errors)


def valid_steps(errors: Values, limits: Values) -> tuple[NDArray[np.integer], NDArray[np.bool_]]:
    """The first step whose error is not below its limit, as NaN never is; and who had none."""
    valid = errors < limits[:, None]
    censored = np.asarray(valid.all(axis=1))
    return np.where(censored, errors.shape[1], valid.argmin(axis=1) + 1), censored


def _squared_errors(
    model: Model,
    u: NDArray[np.floating],
    row: NDArray[np.integer],
    start: NDArray[np.integer],
    horizon: int,
    stop_at: Values,
) -> Values:
    dynamics, stretch = dynamics_of(model.card), _stretch(horizon)
    errors = np.full((len(row), horizon), np.inf)
    states, going = lift(u[row, start].astype(np.float32), model.card.refine), np.arange(len(row))
    for done in range(0, horizon, stretch):
        steps = np.arange(done, min(done + stretch, horizon))
        for block in _blocks(going):
            padded = states[np.resize(block, BLOCK)]
            predicted = np.asarray(dynamics.rollout(model.weights, padded, stretch))[: len(block)]
            states[block] = predicted[:, -1]
            truth = u[row[block, None], start[block, None] + steps + 1]
            with np.errstate(invalid="ignore"):
                gap = block_means(predicted[:, : len(steps)].astype(float), u.shape[2]) - truth
            errors[block[:, None], steps] = np.mean(gap * gap, axis=2)
        going = going[errors[going[:, None], steps].max(axis=1) < stop_at[going]]
    return errors


def _stretch(horizon: int) -> int:
    """At most STRETCH, and as even a part of the horizon as can be."""
    return -(-horizon // -(-horizon // STRETCH))


def _blocks(indices: NDArray[np.integer]) -> Iterator[NDArray[np.integer]]:
    return (indices[first : first + BLOCK] for first in range(0, len(indices), BLOCK))
