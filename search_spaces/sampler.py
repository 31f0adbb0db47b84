"""Draws a search's settings through Optuna, never the same ones twice."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import TrialState

from ..closures.common.errors import InputError
from ..closures.common.files import digest
from .plan import Draw, Plan
from .schema import TRIAL_LIMIT
from .space import Axis, Block, Point, Range

_GUIDED_ATTEMPTS = 8
_ATTEMPTS = 200

Parameters = dict[str, tuple[Any, BaseDistribution]]


class Sampler:
    """Optuna picks a block and then a value for each of its axes, so the space is conditional.

    Its state is rebuilt from the stored draws, and each draw has its own seed. A resumed search
    therefore goes on as one that was never interrupted.
    """

    def __init__(self, plan: Plan, earlier: Iterable[Draw]) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._plan = plan
        self._study = optuna.create_study(
            direction="maximize" if plan.problem.higher_is_better else "minimize"
        )
        self._seen = {draw.settings_id for draw in earlier}
        self._asked: dict[str, optuna.Trial] = {}

    def covers(self, draw: Draw) -> bool:
        """Whether the space, which the user may have edited since, holds these settings."""
        return self._parameters(draw) is not None

    def draw(self) -> Draw | None:
        """New settings, or None if the space holds no more."""
        for attempt in range(_ATTEMPTS):
            seed = int(digest([self._plan.search.seed, len(self._seen), attempt])[:8], 16)
            guided = self._plan.search.algorithm == "tpe" and attempt < _GUIDED_ATTEMPTS
            self._study.sampler = (
                optuna.samplers.TPESampler(seed=seed, multivariate=False, constant_liar=True)
                if guided
                else optuna.samplers.RandomSampler(seed)
            )
            trial = self._study.ask()
            if draw := self._if_new(self._suggest(trial)):
                self._asked[draw.settings_id] = trial
                return draw
            self._study.tell(trial, state=TrialState.FAIL)
        # Chance finds the last few points of a finite space too slowly.
        points = itertools.chain.from_iterable(map(_every_point, self._plan.blocks))
        return next(filter(None, map(self._if_new, points)), None)

    def tell(self, draw: Draw, score: float | None) -> None:
        """The mean validation score. None is for settings that were pruned or diverged.

        TPE ranks those behind all that finished: first by the rung that they reached and their
        score there, and last of all the diverged ones, which it is given no score for.
        """
        self.forget(draw)
        parameters = self._parameters(draw) or {}
        rungs = {rung: value for rung, value in draw.rungs.items() if value is not None}
        self._study.add_trial(
            optuna.trial.create_trial(
                state=TrialState.PRUNED if score is None else TrialState.COMPLETE,
                value=score,
                params={name: value for name, (value, _) in parameters.items()},
                distributions={name: kind for name, (_, kind) in parameters.items()},
                intermediate_values=rungs if draw.pruned else {},
            )
        )

    def forget(self, draw: Draw) -> None:
        """These settings are no longer under way, and nothing was learnt from them."""
        if trial := self._asked.pop(draw.settings_id, None):
            self._study.tell(trial, state=TrialState.FAIL)

    def _if_new(self, point: Point) -> Draw | None:
        try:
            settings = self._plan.resolve(point)
        except InputError:  # Two values that are possible alone need not be so together.
            return None
        identity = self._plan.specs(settings)[0].settings_id
        if identity in self._seen:
            return None
        self._seen.add(identity)
        return Draw(number=len(self._seen), settings_id=identity, point=point, settings=settings)

    def _suggest(self, trial: optuna.Trial) -> Point:
        number = trial.suggest_categorical("block", range(len(self._plan.blocks)))
        axes = self._plan.blocks[number].axes
        return {name: _suggest(trial, f"{number}:{name}", axis) for name, axis in axes.items()}

    def _parameters(self, draw: Draw) -> Parameters | None:
        """The inverse of `_suggest`."""
        known = draw.settings.model_dump(mode="json") | draw.point
        for number, block in enumerate(self._plan.blocks):
            point = {
                name: axis.values[0] if axis.is_fixed else known.get(name)
                for name, axis in block.axes.items()
            }
            parts = [_encode(f"{number}:{n}", axis, point[n]) for n, axis in block.axes.items()]
            if None not in parts and self._resolves_to(point, draw):
                choice = CategoricalDistribution(range(len(self._plan.blocks)))
                found = {name: entry for part in parts for name, entry in (part or {}).items()}
                return {"block": (number, choice), **found}
        return None

    def _resolves_to(self, point: Point, draw: Draw) -> bool:
        with suppress(InputError):
            return self._plan.resolve(point).identity() == draw.settings.identity()
        return False


def _suggest(trial: optuna.Trial, name: str, axis: Axis) -> Any:
    options = [*axis.values, *axis.ranges]
    number = trial.suggest_categorical(name, range(len(options))) if options[1:] else 0
    span = options[number]
    if not isinstance(span, Range):
        return span
    if axis.whole:
        return trial.suggest_int(f"{name}:{number}", int(span.min), int(span.max), log=span.log)
    value = trial.suggest_float(f"{name}:{number}", span.min, span.max, log=span.log)
    # Few digits, so that a table's value can be typed into a study file for the same trial.
    return min(max(float(f"{value:.3g}"), span.min), span.max)


def _encode(name: str, axis: Axis, value: Any) -> Parameters | None:
    options = [*axis.values, *axis.ranges]
    choice = CategoricalDistribution(range(len(options)))
    for number, option in enumerate(options):
        chosen: Parameters = {name: (number, choice)} if options[1:] else {}
        if not isinstance(option, Range):
            if option == value:
                return chosen
        elif isinstance(value, int | float) and option.min <= value <= option.max:
            return chosen | {f"{name}:{number}": (value, _distribution(option, axis.whole))}
    return None


def _distribution(span: Range, whole: bool) -> BaseDistribution:
    if whole:
        return IntDistribution(int(span.min), int(span.max), log=span.log)
    return FloatDistribution(span.min, span.max, log=span.log)


def _every_point(block: Block) -> Iterator[Point]:
    def options(axis: Axis) -> Sequence[Any]:
        if not axis.whole:
            return axis.corners
        spans = (range(int(span.min), int(span.max) + 1)[:TRIAL_LIMIT] for span in axis.ranges)
        return [*axis.values, *itertools.chain.from_iterable(spans)]

    axes = {name: Axis(values=tuple(options(axis))) for name, axis in block.axes.items()}
    return Block(place=block.place, axes=axes).grid()
