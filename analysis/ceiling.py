"""A valid time cannot pass the horizon. What that means for a result, and what to do about it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .metrics import METRICS

if TYPE_CHECKING:
    from ..closures.problems.problem import Problem

REMEDY = "To measure more, give the problem a longer `horizon` or more `snapshots`."


def is_stale(problem: Problem, numerics: int, val_score: float | None) -> bool:
    """Whether a later correction to the numerics could change this result.

    Version 2 differs from 1 only in which checkpoint it selects among those at the ceiling.
    """
    return numerics < 1 or (numerics == 1 and problem.is_at_ceiling(val_score))


def ceiling_warning(metric: str, validation: bool, test: bool, censored: int | None) -> str | None:
    """From the splits on which the winner is at the ceiling, and its censored test roll-outs."""
    name = METRICS[metric].name
    splits = " and ".join(["validation"] * validation + ["test"] * test)
    if splits:
        return (
            f"The winner's {splits} {name} is at its ceiling: every roll-out was still valid at "
            f"the horizon. That is a lower bound, which cannot tell good models apart. {REMEDY}"
        )
    if censored:
        return (
            f"{censored} of the winner's test roll-outs {'was' if censored == 1 else 'were'} "
            f"censored: still valid at the horizon. Its {name} is a lower bound. {REMEDY}"
        )
    return None
