"""The RMSE, valid prediction time (VPT) and correlation time of a model's roll-outs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.backend import dynamics_of
from ..models.card import ModelCard
from ..models.model import Model
from ..physics.domain import Domain
from ..problems.dataset import Trajectories
from ..problems.disk_array import pieces
from ..problems.problem import Metric, Problem
from .thresholds import CORRELATION_THRESHOLD, VPT_THRESHOLD

BLOCK, STRETCH = 16, 24
"""Roll-outs and steps in one call. One shape compiles once, and lost roll-outs can stop early."""
_BLOCK_VALUES, _GROUP_VALUES = 1 << 13, 1 << 22

Values = NDArray[np.float64]


@dataclass(frozen=True)
class Scores:
    """One entry for each scored roll-out."""

    metric: Metric
    trajectory: NDArray[np.integer]
    start: NDArray[np.integer]
    values: Values
    censored: NDArray[np.bool_]
    """The roll-out was still valid at its end, so its time is a lower bound."""
    squared_errors: Values
    """(roll-out, step): the mean over the scaled state. Infinite where it was stopped early."""

    @property
    def overall(self) -> float:
        if self.metric != "rmse":
            return float(self.values.mean())
        return float(np.sqrt(np.mean(self.values**2)))

    @property
    def error(self) -> float:
        """The RMSE over the whole horizon. Not finite if a roll-out blew up or was stopped."""
        return float(np.sqrt(self.squared_errors.mean()))


def score(
    model: Model, problem: Problem, trajectories: Trajectories, *, to_the_end: bool = False
) -> Scores:
    """Unless `to_the_end`, a roll-out stops soon after it is no longer valid."""
    u, horizon = trajectories.u, problem.horizon
    starts = np.arange(0, u.shape[1] - horizon, problem.stride) if problem.stride else [0]
    row, start = (axis.ravel() for axis in np.meshgrid(range(len(u)), starts, indexing="ij"))
    limits = np.full(len(row), 1 - CORRELATION_THRESHOLD if problem.higher_is_better else np.inf)
    if problem.metric == "vpt":
        later = start[:, None] + np.arange(1, horizon + 1)
        limits = VPT_THRESHOLD**2 * _mean_squares(problem, u)[row[:, None], later].mean(axis=1)
    stop_at = np.full(len(row), np.inf) if to_the_end else limits
    errors, distances = _errors(model, problem, trajectories, row, start, stop_at)
    if problem.higher_is_better:
        steps, censored = valid_steps(distances, limits)
        values = steps * problem.dt / problem.time_unit
    else:
        values, censored = np.sqrt(errors.mean(axis=1)), np.zeros(len(row), bool)
    return Scores(problem.metric, trajectories.ids[row], start, values, censored, errors)


def block_size(card: ModelCard) -> int:
    """Large states gain nothing from sharing a call."""
    domain = card.domain
    return BLOCK if domain.dimensions < 2 else min(BLOCK, -(-_BLOCK_VALUES // domain.size))


def correlation(one: Values, other: Values, domain: Domain) -> Values:
    """Pearson's, over each pair of states. Each field's mean is its own."""
    axes = domain.space_axes or domain.axes
    one, other = (each - each.mean(axis=axes, keepdims=True) for each in (one, other))
    norms = (one * one).sum(axis=domain.axes) * (other * other).sum(axis=domain.axes)
    return (one * other).sum(axis=domain.axes) / np.sqrt(norms)


def valid_steps(errors: Values, limits: Values) -> tuple[NDArray[np.integer], NDArray[np.bool_]]:
    """The first step whose error is not below its limit, as NaN never is; and who had none."""
    valid = errors < limits[:, None]
    censored = np.asarray(valid.all(axis=1))
    return np.where(censored, errors.shape[1], valid.argmin(axis=1) + 1), censored


def _mean_squares(problem: Problem, u: Any) -> Values:
    """(trajectory, snapshot)"""
    domain, means = problem.domain, np.empty(u.shape[:2])
    for piece in pieces(u.shape):
        means[piece] = np.mean((u[piece] / domain.per_field(problem.spreads)) ** 2, domain.axes)
    return means


def _errors(
    model: Model,
    problem: Problem,
    data: Trajectories,
    row: NDArray[np.integer],
    start: NDArray[np.integer],
    stop_at: Values,
) -> tuple[Values, Values]:
    """Each step's squared error, and the distance that ends a roll-out's valid time."""
    card, domain, horizon = model.card, problem.domain, problem.horizon
    dynamics, stretch, size = dynamics_of(card), _stretch(horizon, domain), block_size(card)
    spreads = domain.per_field(problem.spreads)
    # Without cells a field has no mean of its own, so it takes that of the training data.
    means = problem.scales.means / spreads if problem.scales and not domain.dimensions else 0
    errors = np.full((len(row), horizon), np.inf)
    distances = errors.copy() if problem.metric == "correlation" else errors
    for group in _blocks(np.arange(len(row)), size * max(1, _GROUP_VALUES // (size * domain.size))):
        states = card.to_solver_grid(data.u[row[group], start[group]].astype(np.float32))
        going = group
        for done in range(0, horizon, stretch):
            steps = np.arange(done, min(done + stretch, horizon))
            for block in _blocks(going, size):
                padded, here = np.resize(block, size), (block[:, None], steps)
                t = data.t[row[padded], start[padded] + done].astype(np.float32)
                solved = dynamics.rollout(model.weights, states[padded - group[0]], stretch, t)
                later = np.asarray(solved)[: len(block)]
                states[block - group[0]] = later[:, -1]
                truth = data.u[row[block, None], start[block, None] + steps + 1] / spreads
                with np.errstate(all="ignore"):
                    predicted = (
                        card.from_solver_grid(later[:, : len(steps)].astype(float)) / spreads
                    )
                    errors[here] = np.mean((predicted - truth) ** 2, axis=domain.axes)
                    if problem.metric == "correlation":
                        distances[here] = 1 - correlation(predicted - means, truth - means, domain)
            going = going[distances[going[:, None], steps].max(axis=1) < stop_at[going]]
    return errors, distances


def _stretch(horizon: int, domain: Domain) -> int:
    """At most STRETCH, or half that in 2-D, and as even a part of the horizon as can be."""
    most = STRETCH if domain.dimensions < 2 else STRETCH // 2
    return -(-horizon // -(-horizon // most))


def _blocks(indices: NDArray[np.integer], size: int) -> Iterator[NDArray[np.integer]]:
    return (indices[first : first + size] for first in range(0, len(indices), size))
