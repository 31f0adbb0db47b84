"""Scores a model on a test set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from ...analysis.metrics import score_unit
from ...closures.common.errors import InputError
from ...closures.common.files import Location
from ...closures.common.limits import check_limits
from ...closures.data.cache import generated
from ...closures.models.card import ModelCard
from ...closures.models.model import Model
from ...closures.physics.domain import axes_text, per_axis
from ...closures.problems.dataset import Trajectories, read_problem, read_split
from ...closures.problems.entry import check_scoring, parse_problem
from ...closures.problems.problem import Problem
from ..monitoring.progress import Progress

Origin = Literal["study", "regenerated", "default", "given"]
Notify = Callable[[str], None]


@dataclass(frozen=True)
class StepScore:
    """The score with so many solver steps between snapshots."""

    substeps: int
    time_step: float
    score: float
    low: float | None
    high: float | None
    censored: int


@dataclass(frozen=True)
class Evaluation:
    """A model's test score: the mean valid time, or the RMSE over all roll-outs."""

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
    """Roll-outs that stayed valid to their end, so that their time is a lower bound."""
    data: str
    at_ceiling: bool = False
    """Whether every roll-out is censored."""
    unit: str = ""
    """That of a time."""
    origin: Origin = "given"
    """`study` is the test set and score of the model's own study, and `regenerated` that set made
    again from its recipe. `default` is the equation's default set, and `given` any other."""
    substeps: int = 1
    """Those of `score`: the first that were asked for, or else the model's own."""
    own_substeps: int = 1
    by_substeps: tuple[StepScore, ...] = ()
    """The scores at all that were asked for, and at the model's own, from the fewest."""


def evaluate_model(
    model: Model,
    data: Location | None,
    storage: Location,
    notify: Notify,
    substeps: int | Sequence[int] = (),
) -> Evaluation:
    own = model.card.solver.substeps
    wanted = [*_checked_substeps(substeps), own]
    if data is None:
        problem, data, origin = _own_test_set(model, storage, notify)
    else:
        problem = read_problem(data)
        check_scoring(problem)
        _check_fit(model, problem, data, notify)
        is_own = model.problem and model.problem.identity == problem.identity
        origin = "study" if is_own else "given"
    from ...closures.data.generate import with_statistics

    problem = with_statistics(problem, data)
    test, found = read_split(data, problem, "test"), {}
    for count in sorted(set(wanted)):
        found[count], rollouts = _score(model, count, problem, test)
    first = found[wanted[0]]
    return Evaluation(
        metric=problem.metric,
        score=first.score,
        low=first.low,
        high=first.high,
        trajectories=problem.test.trajectories,
        rollouts=rollouts,
        steps=problem.horizon,
        censored=first.censored,
        data=str(data),
        at_ceiling=first.censored == rollouts,
        unit=score_unit(problem),
        origin=origin,
        substeps=first.substeps,
        own_substeps=own,
        by_substeps=tuple(found.values()),
    )


def _checked_substeps(given: Any) -> list[int]:
    counts = np.ravel(np.array(given, object)).tolist()
    for count in counts:
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"substeps: {count!r:.40} is not a whole number, 1 or more. Give one.")
        check_limits({"substeps": int(count)})
    return list(map(int, counts))


def _score(
    model: Model, substeps: int, problem: Problem, test: Trajectories
) -> tuple[StepScore, int]:
    """With the number of roll-outs."""
    from ...analysis.intervals import mean_interval, score_matrix
    from ...closures.metrics.scoring import score

    solver = model.card.solver.model_copy(update={"substeps": substeps})
    card = model.card.model_copy(update={"solver": solver})
    scores = score(replace(model, card=card), problem, test)
    values = np.asarray(scores.values, np.float64)[None]
    found = mean_interval(score_matrix(problem, values, scores.trajectory, scores.start))
    estimate, censored = (found.mean, found.low, found.high), int(np.sum(scores.censored))
    return StepScore(substeps, card.dt / substeps, *estimate, censored), values.size


def _own_test_set(
    model: Model, storage: Location, notify: Notify
) -> tuple[Problem, Location, Origin]:
    problem = model.problem
    if problem and (path := problem.data_path(storage)).is_file():
        return problem, path, "study"
    origin: Origin
    if problem and problem.recipe:
        notify(f"{storage} lacks the study's data, so they are made again from their recipe.")
        origin = "regenerated"
    else:
        cause = "the model does not record its study's data"
        if problem:
            cause = f"the study's data were imported, and {storage} lacks them"
        try:
            problem, origin = default_problem(model.card), "default"
        except InputError as error:
            raise InputError(
                f"{cause}, and the equation {model.card.equation.name} has no default test set "
                f"({error}). Give --data, or the study's --storage."
            ) from None
        notify(f"Warning: {cause}. The equation's default set is used; --data names another.")
    return problem, generated(problem, storage, Progress(notify).data), origin


def default_problem(card: ModelCard) -> Problem:
    """The problem that a study gets if it names only the model's equation and grid."""
    equation, declared = card.equation, card.equation.declarations
    entry: dict[str, Any] = {"equation": equation, "cells": card.cells, "dt": card.dt}
    entry |= equation.coefficients | equation.model_dump(include={"length", "boundary"})
    if (fine := declared.problem.get("fine_cells")) and not declared.has_own_filter:
        pairs = zip(card.domain.sizes, per_axis(fine, card.domain.dimensions), strict=True)
        entry["fine_cells"] = [cells * max(2, round(points / cells)) for cells, points in pairs]
    if "boundary" in declared.problem:
        entry.setdefault("boundary", "periodic")
    return parse_problem(entry)


def _check_fit(model: Model, problem: Problem, data: Location, notify: Notify) -> None:
    card, theirs, own = model.card, problem.domain, model.card.domain
    if card.equation.name != problem.equation.name:
        raise InputError(
            f"{data} holds {problem.equation.name}, but the model is of {card.equation.name}. "
            "Give data of the model's equation."
        )
    remedy = "Give data on the model's grid."
    if (theirs.shape, theirs.fields) != (own.shape, own.fields):
        raise InputError(
            f"{data} has {', '.join(theirs.fields)} in states of shape {theirs.shape}, but the "
            f"model has {', '.join(own.fields)} in {own.shape}. {remedy}"
        )
    if theirs.walls != own.walls:
        raise InputError(f"{data} has other boundary conditions than the model. {remedy}")
    pairs = {"dt": ((problem.dt,), (card.dt,)), "length": (theirs.lengths, own.lengths)}
    for name, (found, needed) in pairs.items():
        if not np.allclose(found, needed, rtol=1e-4, atol=0):
            raise InputError(
                f"{data} has {name} {axes_text(found)}, but the model has {axes_text(needed)}. "
                + remedy
            )
    for name, kept in card.equation.coefficients.items():
        value = problem.equation.coefficients.get(name, kept)
        if not np.isclose(value, kept, rtol=1e-4, atol=0):
            notify(f"Warning: the data have {name} {value:g}, and the model keeps its {kept:g}.")
    if model.problem and model.problem.filter != problem.filter:
        notify(
            f"Warning: the data have the {problem.filter} filter, and the model's study had "
            f"the {model.problem.filter} one."
        )
