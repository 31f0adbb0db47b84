"""Scores a model on a test set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...closures.common.errors import InputError
from ...closures.common.files import Location
from ...closures.data.cache import generated
from ...closures.models.card import ModelCard
from ...closures.models.model import Model
from ...closures.problems.dataset import read_problem, read_split
from ...closures.problems.entry import check_scoring, parse_problem
from ...closures.problems.problem import Problem
from ..monitoring.progress import Progress


@dataclass(frozen=True)
class Evaluation:
    """A model's test score: the mean VPT in Lyapunov times, or the RMSE over all roll-outs."""

    metric: str
    score: float
    low: float | None
    high: float | None
    """The 95% interval over trajectories. None if there are too few, or a roll-out blew up."""
    trajectories: int
    rollouts: int
    steps: int
    """In each roll-out."""
    censored: int
    """Roll-outs that stayed valid to their end, so that their VPT is a lower bound."""
    data: str
    at_ceiling: bool = False
    """Whether every roll-out is censored."""


def evaluate_model(
    model: Model, data: Location | None, storage: Location, notify: Callable[[str], None]
) -> Evaluation:
    if data is None:
        problem = default_problem(model.card)
        data = generated(problem, storage, Progress(notify).data)
    else:
        problem = read_problem(data)
        check_scoring(problem)
        _check_fit(model.card, problem, data, notify)
    from ...analysis.intervals import mean_interval, score_matrix
    from ...closures.data.generate import with_statistics
    from ...closures.metrics.scoring import score

    problem = with_statistics(problem, data)
    scores = score(model, problem, read_split(data, problem, "test"))
    values = np.asarray(scores.values, np.float64)[None]
    estimate = mean_interval(score_matrix(problem, values, scores.trajectory, scores.start))
    return Evaluation(
        metric=problem.metric,
        score=estimate.mean,
        low=estimate.low,
        high=estimate.high,
        trajectories=problem.test.trajectories,
        rollouts=values.size,
        steps=problem.horizon,
        censored=int(np.sum(scores.censored)),
        data=str(data),
        at_ceiling=bool(np.all(scores.censored)),
    )


def default_problem(card: ModelCard) -> Problem:
    """The problem that a study gets if it names only the model's equation and grid."""
    equation = card.equation
    entry: dict[str, Any] = {"equation": equation, "length": equation.length}
    entry |= {**equation.coefficients, "cells": card.cells, "dt": card.dt}
    if fine := equation.declarations.problem.get("fine_cells"):
        entry["fine_cells"] = card.cells * max(2, round(fine / card.cells))
    try:
        return parse_problem(entry)
    except InputError as error:
        raise InputError(
            f"the equation {equation.name} has no default test set ({error}). Give --data."
        ) from None


def _check_fit(
    card: ModelCard, problem: Problem, data: Location, notify: Callable[[str], None]
) -> None:
    if card.equation.name != problem.equation.name:
        raise InputError(
            f"{data} holds {problem.equation.name}, but the model is of {card.equation.name}. "
            "Give data of the model's equation."
        )
    pairs = {
        "cells": (problem.cells, card.cells),
        "dt": (problem.dt, card.dt),
        "length": (problem.equation.length, card.equation.length),
    }
    for name, (theirs, own) in pairs.items():
        if not np.isclose(theirs, own, rtol=1e-4, atol=0):
            raise InputError(
                f"{data} has {name} {theirs:g}, but the model has {own:g}. "
                "Give data on the model's grid."
            )
    for name, own in card.equation.coefficients.items():
        theirs = problem.equation.coefficients.get(name, own)
        if not np.isclose(theirs, own, rtol=1e-4, atol=0):
            notify(f"Warning: the data have {name} {theirs:g}, and the model keeps its {own:g}.")
