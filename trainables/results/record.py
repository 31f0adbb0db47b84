"""`trial.json`: what a trial is, how far it has come and how it ended."""

from __future__ import annotations

import json
from typing import Literal, Self

from pydantic import ValidationError

from ...closures.common.errors import unreadable
from ...closures.common.files import FORMAT, NUMERICS_VERSION, Location, parse_json, publish
from ...closures.problems.problem import Frozen, Problem
from ..settings import Settings, TrialSpec

Status = Literal["pending", "running", "finished", "pruned", "diverged", "failed"]

LATEST, PREVIOUS = "checkpoint.npz", "checkpoint.previous.npz"
"""A trial's checkpoints. They are named here so that a driver can find them without JAX."""


class TrialRecord(Frozen):
    trial_id: str
    settings_id: str
    settings: Settings
    seed: int | None = None
    status: Status = "pending"
    epoch: int = 0
    """Epochs done, over all stages."""
    model_epoch: int | None = None
    """The epoch whose weights are the trial's model, or would be if it ended now."""
    n_t_chosen: int | None = None
    """The window that `n_t: auto` had reached at `model_epoch`, or else at the latest epoch."""
    val_score: float | None = None
    val_error: float | None = None
    """The model's RMSE on validation data over the whole horizon, which breaks ties."""
    test_score: float | None = None
    """None until the trial has finished, and if a test roll-out has no finite RMSE."""
    stable_share: float | None = None
    """Of the model's long runs, those that did not blow up."""
    rollout_seconds: float | None = None
    """One core's time for one scored trajectory."""
    train_seconds: float = 0.0
    device: str | None = None
    """`cpu`, or the kind of GPU."""
    processor: str | None = None
    """The CPU that was timed. If several were, their names are joined by ` + `."""
    reason: str | None = None
    """Where and why it diverged, failed or was pruned."""
    warning: str | None = None
    backend: Literal["native", "jax"] | None = None
    numerics: int = NUMERICS_VERSION
    versions: dict[str, str] = {}

    @classmethod
    def pending(cls, spec: TrialSpec) -> Self:
        ids = {"trial_id": spec.trial_id, "settings_id": spec.settings_id}
        return cls.model_validate({**ids, "settings": spec.settings, "seed": spec.seed})

    def spec(self, problem: Problem) -> TrialSpec:
        return TrialSpec(problem=problem, settings=self.settings, seed=self.seed)

    @classmethod
    def read(cls, folder: Location) -> Self | None:
        path = folder / "trial.json"
        try:
            stored = parse_json(path.read_bytes(), path)
        except FileNotFoundError:
            return None
        del stored["format"]
        try:
            return cls.model_validate(stored)
        except ValidationError as error:
            raise unreadable(path, error, "Delete it, and run the study again.") from None

    def write(self, folder: Location) -> None:
        content = {"format": FORMAT, **self.model_dump(mode="json", exclude_none=True)}
        publish(folder / "trial.json", json.dumps(content, indent=2) + "\n")
