"""`n_t: auto`: the window starts at one step, and doubles for as long as probes say it helps."""

import math
from collections.abc import Callable

from ..closures.problems.problem import Problem
from .settings import Settings

GRADIENT_BYTES = 2 << 30
"""The most that a window's gradient may hold. It is fixed, so that all machines choose alike."""
DECISIONS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4)
"""The shares of the epochs after which the window may grow."""
PROBE_SHARE, LONGEST_PROBE = 1 / 50, 20
_SOLVER_STAGES = 6

Rank = tuple[float, float]
"""Of weights on validation data. Lower is better."""


def next_window(
    settings: Settings, problem: Problem, done: int, n_t: int | None, probe: Callable[[int], Rank]
) -> int:
    """The window that follows `n_t` after `done` epochs of the schedule.

    A tie goes to the longer window, so that a model which blows up gets to see more of its path.
    """
    possible = windows(settings, problem)
    n_t = max(each for each in possible if each <= (n_t or 1)) if done else 1
    is_due = any(done == max(1, round(share * settings.schedule_epochs)) for share in DECISIONS)
    if not is_due or n_t == possible[-1]:
        return n_t
    best = probe(n_t)
    for longer in possible[possible.index(n_t) + 1 :]:
        if (rank := probe(longer)) > best:
            break
        n_t, best = longer, rank
    return n_t


def windows(settings: Settings, problem: Problem) -> list[int]:
    """1, 2, 4 and so on, each shortened to cut a trajectory evenly, as far as memory allows."""
    steps = (settings.snapshots or 2) - 1
    counts = {-(-steps // 2**power) for power in range(steps.bit_length() + 1)}
    longer = sorted({steps // count for count in counts} - {1})
    return [1, *(n for n in longer if _gradient_bytes(settings, problem, n) <= GRADIENT_BYTES)]


def probe_settings(settings: Settings, n_t: int, done: int) -> Settings:
    """The rest of the schedule in a few epochs: a cosine falls to zero from where it is now."""
    epochs = min(max(1, round(PROBE_SHARE * settings.schedule_epochs)), LONGEST_PROBE)
    rate = settings.learning_rate
    if rate and settings.schedule == "cosine":
        rate *= (1 + math.cos(math.pi * done / settings.schedule_epochs)) / 2
    return settings.at_window(n_t).model_copy(update={"epochs": epochs, "learning_rate": rate})


def _gradient_bytes(settings: Settings, problem: Problem, n_t: int) -> int:
    """In plain JAX, which keeps each solver stage's features, or in 2-D only each step's state."""
    samples = problem.train.trajectories * (((settings.snapshots or 2) - 1) // n_t)
    steps = min(settings.batch_size or 1, samples) * n_t * settings.substeps
    features = _SOLVER_STAGES * sum(settings.channels or (settings.width or 1,))
    return 4 * steps * problem.domain.size * (features if problem.domain.dimensions < 2 else 1)
