"""A study with everything resolved: running it needs no file of the user's but imported data."""

from typing import Any

import numpy as np

from ..closures.architectures.user_module import UserModule
from ..closures.common.user_code import UserCode
from ..closures.models.card import ModelCard
from ..closures.models.model import Model
from ..closures.problems.problem import Frozen, Problem
from ..trainables.config import nested
from ..trainables.defaults import resolve
from ..trainables.settings import CHECKPOINT_SECONDS, Settings, TrialSpec
from .schema import Resources, Search
from .space import Block, Point


class StartingModel(Frozen):
    card: ModelCard
    weights: tuple[float, ...]


class Plan(Frozen):
    """What a study will run."""

    name: str
    problem: Problem
    seeds: tuple[int, ...]
    settings: tuple[Settings, ...]
    """The baselines, and then a grid's settings."""
    search: Search = Search()
    blocks: tuple[Block, ...] = ()
    """What a search draws from."""
    starts: dict[str, StartingModel] = {}
    """The models that a search's `start_from` names."""
    closures: dict[str, UserCode] = {}
    """The code that a search's `closure` names."""
    resources: Resources = Resources()
    checkpoint_seconds: float = CHECKPOINT_SECONDS

    def specs(self, settings: Settings) -> list[TrialSpec]:
        seeds = (None,) if settings.method == "none" else self.seeds
        return [TrialSpec(problem=self.problem, settings=settings, seed=seed) for seed in seeds]

    @property
    def trials(self) -> list[TrialSpec]:
        """The trials that are known beforehand, which a search's are not."""
        return [spec for settings in self.settings for spec in self.specs(settings)]

    @property
    def trial_count(self) -> int:
        baselines = sum(settings.method == "none" for settings in self.settings)
        trained = len(self.settings) - baselines + (self.search.trials or 0)
        return baselines + trained * len(self.seeds)

    def resolve(self, point: Point) -> Settings:
        return resolve(nested(point), self.problem, self)

    def modules(self) -> list[UserModule]:
        """The user's closures, a search's at its listed values and ends. It runs their code."""
        points = (point for block in self.blocks if self.closures for point in block.probes())
        found = (settings.module for settings in (*self.settings, *map(self.resolve, points)))
        return list(dict.fromkeys(filter(None, found)))

    def model(self, source: str) -> Model:
        start = self.starts[source]
        return Model(start.card, np.array(start.weights, np.float32))

    def code(self, source: str) -> UserCode:
        return self.closures[source]


class Draw(Frozen):
    """Settings that a search drew, and how they fared at early stopping's rungs."""

    number: int
    settings_id: str
    point: dict[str, Any]
    settings: Settings
    rungs: dict[int, float | None] = {}
    """The mean validation score at each rung reached. None is a score that is not finite."""
    pruned: str | None = None
    """Why these settings were stopped."""
