"""A trial's settings, and its identity."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, NonNegativeInt, TypeAdapter, model_validator

from ..closures.architectures.kinds import BUILT_IN, AnyClosure
from ..closures.architectures.module_options import Option
from ..closures.architectures.user_module import UserModule
from ..closures.common.files import digest
from ..closures.physics.equation import Discretisation
from ..closures.problems.problem import ClosureForm, Frozen, Problem

Method = Literal["none", "derivative", "disc-opt", "opt-disc"]
METHODS: tuple[Method, ...] = get_args(Method)
CHECKPOINT_SECONDS = 20.0
DERIVED_KEYS = ("module", "fields", "dimensions")
"""Those of `Settings` that a user does not give."""


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, but is {str(value).lower()}")
    return value


_Number = BeforeValidator(_not_boolean)
Count = Annotated[int, Field(ge=1), _Number]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _Number]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _Number]
_COUNT = TypeAdapter(Count)


def _count_or_auto(value: object) -> object:
    if isinstance(value, str) and value.isalpha() and value != "auto":
        raise ValueError(f"must be a whole number or auto, but is {value!r:.60}")
    return value if value == "auto" else _COUNT.validate_python(value)


Window = Annotated[int | Literal["auto"], BeforeValidator(_count_or_auto)]


class Start(Frozen):
    """The model whose weights a trial starts from."""

    source: str
    weights: tuple[float, ...]


class Settings(Frozen):
    """Resolved settings; `docs/study-files.md` explains each. None: does not apply, or is off.

    Identities leave out what is None, so a setting added later must default to None.
    """

    method: Method
    discretisation: Discretisation
    substeps: Count
    n_t: Window | None = None
    snapshots: Count | None = None
    c: NonNegative | None = None
    clip_radius: Positive | None = None
    epochs: Count | None = None
    batch_size: Count | None = None
    optimiser: Literal["adam", "levenberg-marquardt", "least-squares"] | None = None
    learning_rate: Positive | None = None
    schedule: Literal["constant", "cosine"] | None = None
    probes: Count | None = None
    init: Literal["glorot", "zero"] | None = None
    start_from: Start | None = None
    rtol: Positive | None = None
    atol: Positive | None = None
    weight_penalty: NonNegative | None = None
    input_noise: NonNegative | None = None
    cut_every: Count | None = None
    restart_every: Count | None = None
    physics: bool | None = None
    refine: Count | None = None
    closure: str | None = None
    form: ClosureForm | None = None
    degree: Count | None = None
    options: dict[str, Option] | None = None
    module: UserModule | None = None
    """What the file that `closure` names holds."""
    channels: tuple[Count, ...] | None = None
    width: Count | None = None
    strain: bool | None = None
    high_pass: Annotated[Positive, Field(lt=1)] | None = None
    fields: Count | None = None
    dimensions: NonNegativeInt | None = None
    """These two are the problem's, where they are not 1. They decide the closure's size."""
    validate_every: Count | None = None
    select: Literal["best", "last"] | None = None
    score_at: tuple[Count, ...] | None = None
    stages: tuple[Settings, ...] | None = None
    """The stages that come before this one, in order."""

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, stored: Any) -> Any:
        is_old = isinstance(stored, dict) and stored.get("channels") and not stored.get("closure")
        return {"form": "flux"} | stored | {"closure": "cnn"} if is_old else stored

    @property
    def network(self) -> AnyClosure | None:
        """The closure that is trained."""
        if self.closure is None or self.module:
            return self.module
        kind: Any = BUILT_IN[self.closure]
        own = {key: value for key, value in self if key in kind.model_fields}
        return kind(**{key: value for key, value in own.items() if value is not None})

    @property
    def all_stages(self) -> tuple[Settings, ...]:
        return (*(self.stages or ()), self.model_copy(update={"stages": None}))

    @property
    def total_epochs(self) -> int:
        return sum(stage.epochs or 0 for stage in self.all_stages)

    @property
    def schedule_epochs(self) -> int:
        """The epochs from one start to the next, or to the end."""
        return min(self.epochs or 0, self.restart_every or self.epochs or 0)

    @property
    def window(self) -> int | None:
        """`n_t`, of settings that have a fixed one."""
        assert not isinstance(self.n_t, str), "`n_t: auto` trains through `at_window`"
        return self.n_t

    def at_window(self, n_t: int) -> Settings:
        """What `n_t: auto` trains by while its window is this long."""
        cut_every = self.cut_every if (self.cut_every or n_t) < n_t else None
        return self.model_copy(update={"n_t": n_t, "cut_every": cut_every})

    def identity(self) -> dict[str, Any]:
        """What decides the result: where starting weights or code came from does not."""
        apart = {"stages", "module", "options"}
        if (self.closure, self.form) == ("cnn", "flux"):  # Release 1's, which hashed neither.
            apart |= {"closure", "form"}
        fields = self.model_dump(mode="json", exclude_none=True, exclude=apart)
        if self.module:
            fields["closure"] = self.module.identity
        if self.start_from:
            fields["start_from"] = digest(self.start_from.weights)
        if self.stages:
            fields["stages"] = [stage.identity() for stage in self.stages]
        return fields

    def flat(self) -> dict[str, Any]:
        """Each setting as a number, a text or None, as a table holds it."""
        options = (f"{key}={value}" for key, value in (self.options or {}).items())
        return {key: value for key, value in self if key not in DERIVED_KEYS} | {
            "options": " ".join(options) or None,
            "epochs": self.total_epochs or None,
            "start_from": self.start_from.source if self.start_from else None,
            "channels": "-".join(map(str, self.channels or ())) or None,
            "score_at": " ".join(map(str, self.score_at or ())) or None,
            "stages": ", then ".join(map(self._contrast, self.stages or ())) or None,
        }

    def _contrast(self, stage: Settings) -> str:
        """An earlier stage, by what sets it apart from this one."""
        own, final = stage.identity(), self.identity()
        named = [key for key in own if own[key] != final.get(key) or key in ("n_t", "epochs")]
        return " ".join([stage.method, *(f"{key}={own[key]}" for key in named if key != "method")])

    def continues(self, shorter: Settings) -> bool:
        """Whether training from `shorter`'s last checkpoint equals training from the start."""
        follows_epochs = self.schedule == "cosine" or self.n_t == "auto"
        if follows_epochs or not (shorter.epochs or 0) < (self.epochs or 0):
            return False
        passed = tuple(epoch for epoch in self.score_at or () if epoch <= shorter.total_epochs)
        prefix = self.model_copy(update={"epochs": shorter.epochs, "score_at": passed or None})
        return prefix.identity() == shorter.identity()


class TrialSpec(Frozen):
    """All that decides a trial's result."""

    problem: Problem
    settings: Settings
    seed: NonNegativeInt | None
    """None for a baseline, which draws nothing."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.seed is None) != (self.settings.method == "none"):
            raise ValueError("every trial but a baseline has a seed")
        return self

    @property
    def settings_id(self) -> str:
        """Shared by trials that differ only in their seed."""
        return digest([self.problem.identity, self.settings.identity()])[:12]

    @property
    def trial_id(self) -> str:
        return digest([self.settings_id, self.seed])[:12]
