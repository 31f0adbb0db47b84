"""The entries of a study file, but for `problem` and the settings."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, model_validator

from ..closures.common.errors import InputError, refuse_unknown
from ..closures.common.limits import LIMITS, check_limits
from ..closures.problems.problem import Frozen
from ..trainables.settings import CHECKPOINT_SECONDS, Count, NonNegative, Positive

TRIAL_LIMIT = LIMITS["trials"].most

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def check_name(name: str) -> str:
    """A study's name is also a folder's and a registered model's."""
    if not re.fullmatch(r"[^\W_][\w.-]{0,99}", name) or name.endswith(".") or ".." in name:
        raise InputError(
            f"{name!r:.110} cannot name a study. Use up to 100 letters, digits, `-`, `_` and "
            "single inner dots, starting with a letter or a digit."
        )
    return name


def _seconds(duration: object) -> object:
    if not isinstance(duration, str):
        return duration
    match = re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|d)", duration)
    if not match:
        raise ValueError(f"{duration!r:.60} is not a duration. Write 90s, 30m or 2h")
    return float(match[1]) * _SECONDS[match[2]]


def _seed_list(seeds: object) -> object:
    if type(seeds) is int and 0 < seeds <= TRIAL_LIMIT:
        return range(seeds)
    if isinstance(seeds, list | tuple) and seeds and all(type(seed) is int for seed in seeds):
        return dict.fromkeys(seeds).keys()
    raise ValueError(
        f"must be a count from 1 to {TRIAL_LIMIT:,} or a list of whole numbers, "
        f"but is {seeds!r:.60}. Write, for example, 3 or [0, 7]"
    )


Name = Annotated[str, AfterValidator(check_name)]
Seeds = Annotated[tuple[Annotated[int, Field(ge=0, lt=2**32)], ...], BeforeValidator(_seed_list)]


class Entry(Frozen):
    """A mapping that a person wrote, so that a wrong key is probably a misspelt one."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"must be a mapping of {', '.join(cls.model_fields)}")
        refuse_unknown("key", given, cls.model_fields)
        return given


class Search(Entry):
    algorithm: Literal["grid", "random", "tpe"] = "grid"
    trials: Count | None = None
    """Distinct settings to draw. Each gets all the study's seeds."""
    early_stopping: Literal["asha"] | None = None
    time_budget: Annotated[Positive, BeforeValidator(_seconds)] | None = None
    """Seconds of searching, over all runs, after which nothing more is drawn."""
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.is_grid and (self.trials or self.early_stopping or self.time_budget):
            raise ValueError(
                "a grid runs every combination to its end. For trials, early_stopping or "
                "time_budget, add `algorithm: tpe` or `algorithm: random`"
            )
        if not self.is_grid and not self.trials:
            raise ValueError(
                f"say how many settings to draw, as {{algorithm: {self.algorithm}, trials: 40}}"
            )
        return self

    @property
    def is_grid(self) -> bool:
        return self.algorithm == "grid"


class Resources(Entry):
    """What each trial reserves, and how many run at once. None: as many as fit."""

    cpus: Count = 1
    gpus: NonNegative = 0
    at_once: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gpus > 1 and self.gpus % 1:
            raise ValueError(f"gpus: {self.gpus} is neither whole nor a share of one. Round it")
        return self

    @property
    def bundle(self) -> dict[str, float]:
        """In Ray's terms."""
        return {"CPU": self.cpus} | ({"GPU": self.gpus} if self.gpus else {})


def _within_limits(resources: Resources) -> Resources:
    check_limits(resources.model_dump())
    return resources


class StudyFile(Entry):
    name: Name
    problem: Any
    space: Any
    seeds: Seeds = (0,)
    train: dict[str, Any] = {}
    search: Search = Search()
    resources: Annotated[Resources, AfterValidator(_within_limits)] = Resources()
    checkpoint_seconds: Positive = CHECKPOINT_SECONDS
