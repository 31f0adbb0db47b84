"""`n_t: auto`: the window starts at one step, and doubles for as long as probes say it helps."""

import math
from collections.abc import Callable

from ..closures.problems.problem import Problem
from .memory import training_bytes
from .settings import Settings

MEMORY = 2 << 30
"""The bytes that training on a window may take. They are fixed, so all machines choose alike."""
DECISIONS = (1 / 16, 1 / 2, 3 / 4)
"""The shares of the epochs after which the window may grow."""
PROBE_SHARE, LONGEST_PROBE = 1 / 50, 20

Rank = tuple[float, float]
"""Of weights on validation data. Lower is better."""


def next_window(
    settings: Settings, problem: Problem, done: int, n_t: int | None, probe: Callable[[int], Rank]
) -> int:
    """The window that follows `n_t` after `done` epochs of the schedule.

    A tie goes to the longer window, so that a model which blows up gets to see more of its path.
    """
    # A checkpoint that Tune restores may come from a trial with more snapshots.
    n_t = min(n_t, _steps(settings)) if n_t and done else 1
    is_due = any(done == max(1, round(share * settings.schedule_epochs)) for share in DECISIONS)
    untried = [each for each in windows(settings, problem) if each > n_t] if is_due else []
    if not untried:
        return n_t
    best = probe(n_t)
    for longer in untried:
        if (rank := probe(longer)) > best:
            break
        n_t, best = longer, rank
    return n_t


def windows(settings: Settings, problem: Problem) -> list[int]:
    """1, 2, 4 and so on, each shortened to cut a trajectory evenly, as far as memory allows."""
    steps = _steps(settings)
    counts = {-(-steps // 2**power) for power in range(steps.bit_length() + 1)}
    longer = sorted({steps // count for count in counts} - {1})
    return [1, *(n for n in longer if training_bytes(settings.at_window(n), problem) <= MEMORY)]


def probe_settings(settings: Settings, n_t: int, done: int) -> Settings:
    """The rest of the schedule in a few epochs: a cosine falls to zero from where it is now."""
    epochs = min(max(1, round(PROBE_SHARE * settings.schedule_epochs)), LONGEST_PROBE)
    rate = settings.learning_rate
    if rate and settings.schedule == "cosine":
        rate *= (1 + math.cos(math.pi * done / settings.schedule_epochs)) / 2
    return settings.at_window(n_t).model_copy(update={"epochs": epochs, "learning_rate": rate})


def _steps(settings: Settings) -> int:
    assert settings.snapshots
    return settings.snapshots - 1
