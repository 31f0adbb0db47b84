"""95% intervals for means over seeds and test trajectories.

Every seed is scored on the same trajectories, so scores follow a crossed random-effects model:

    score[s, j] = mean + seed[s] + trajectory[j] + rest[s, j].

The mean's variance has a part from the J trajectories and a part from the S seeds. Each part gets
its own Student quantile (Banerjee's rule), because Satterthwaite's pooled degrees of freedom cover
only about 91% with three seeds.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from ..closures.problems.problem import Problem
from .metrics import in_lyapunov_times, metric_of

Matrix = NDArray[np.float64]
"""(seed, unit), where a unit is a trajectory, or a block of time in the only trajectory."""

MIN_BLOCKS, MAX_BLOCKS = 3, 8


@dataclass(frozen=True)
class Estimate:
    mean: float
    low: float | None = None
    high: float | None = None
    """None if there are too few independent units, or if the mean is not finite."""


def mean_interval(scores: Matrix) -> Estimate:
    """The mean score. Scores are never negative, so the interval stops at 0."""
    mean = float(scores.mean())
    if not math.isfinite(mean) or scores.shape[1] < 2:
        return Estimate(mean)
    half = math.hypot(_margin(scores.mean(axis=0)), _seed_margin(scores))
    return Estimate(mean, max(0.0, mean - half), mean + half)


def paired_interval(first: Matrix, second: Matrix) -> Estimate:
    """`first` less `second`, paired by unit. Their seeds are taken as independent."""
    mean = float(first.mean()) - float(second.mean())
    if not math.isfinite(mean) or first.shape[1] < 2:
        return Estimate(mean)
    if np.allclose([first.min(), second.min()], max(first.max(), second.max()), 1e-12, 0):
        return Estimate(0.0, 0.0, 0.0)  # As at the ceiling, where rounding must not pick a side.
    differences = first.mean(axis=0) - second.mean(axis=0)
    half = math.hypot(_margin(differences), _seed_margin(first), _seed_margin(second))
    return Estimate(mean, mean - half, mean + half)


def _margin(values: NDArray[np.float64]) -> float:
    return _student(values.size) * math.sqrt(values.var(ddof=1) / values.size)


def _seed_margin(scores: Matrix) -> float:
    """From the scatter between seeds, less what the scatter between units already counts."""
    seeds, units = scores.shape
    if seeds < 2:
        return 0.0
    by_seed = scores.mean(axis=1)
    rest = scores - by_seed[:, None] - scores.mean(axis=0) + scores.mean()
    rest_variance = (rest**2).sum() / ((seeds - 1) * (units - 1))
    seed_variance = max(0.0, by_seed.var(ddof=1) - rest_variance / units)
    return _student(seeds) * math.sqrt(seed_variance / seeds)


def _student(count: int) -> float:
    return float(stdtrit(count - 1, 0.975))


def linearised_rmse(rmses: NDArray[np.float64]) -> NDArray[np.float64]:
    """(seed, roll-out) values whose plain mean is each seed's root mean square.

    This is the delta method: to first order they also have its variance.
    """
    if not np.isfinite(rmses).all():
        return np.full_like(rmses, math.inf)
    overall = np.sqrt((rmses**2).mean(axis=1, keepdims=True))
    return overall + (rmses**2 - overall**2) / (2 * np.where(overall > 0, overall, 1))


def score_matrix(
    problem: Problem,
    scores: NDArray[np.float64],
    trajectory: NDArray[np.integer],
    start: NDArray[np.integer],
) -> Matrix:
    """Scores by (seed, roll-out), as the independent observations that the intervals take."""
    lyapunov_steps = math.ceil(problem.time_unit / problem.dt) if in_lyapunov_times(problem) else 0
    units = independent_units(trajectory, start, 2 * max(problem.horizon, lyapunov_steps))
    return by_unit(scores if metric_of(problem).is_time else linearised_rmse(scores), units)


def independent_units(
    trajectory: NDArray[np.integer], start: NDArray[np.integer], memory: int
) -> NDArray[np.integer]:
    """For each roll-out, the number of the unit that it falls in.

    Roll-outs from one trajectory are not independent, so they share a unit. A lone trajectory is
    cut into blocks of at least `memory` snapshots; if it is too short for that, it is one unit.
    """
    numbers = np.unique(trajectory, return_inverse=True)[1]
    span = int(np.ptp(start)) + 1
    blocks = min(MAX_BLOCKS, span // memory, start.size)
    if numbers.any() or blocks < MIN_BLOCKS:
        return numbers
    return np.unique((start - start.min()) * blocks // span, return_inverse=True)[1]


def by_unit(scores: NDArray[np.float64], units: NDArray[np.integer]) -> Matrix:
    """(seed, roll-out) to (seed, unit). Units of unequal size leave each seed's mean as it is."""
    count = int(units.max()) + 1
    if not np.isfinite(scores).all():
        return np.full((len(scores), count), math.inf)
    mean = scores.mean(axis=1, keepdims=True)
    sums = np.stack([np.bincount(units, row, count) for row in scores - mean])
    return mean + sums * count / units.size
