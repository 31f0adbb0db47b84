"""A study's folder, which is the truth about it (`docs/storage.md`)."""

from __future__ import annotations

import os
import shlex
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self, TypeVar

from pydantic import BaseModel, ValidationError

from ...closures.common.errors import InputError, unknown, unreadable
from ...closures.common.files import (
    Location,
    Place,
    children,
    locate,
    parse_json,
    publish_json,
    read_json,
)
from ...closures.problems.problem import Frozen, Problem
from ...search_spaces.plan import Draw, Plan
from ...search_spaces.schema import check_name
from ...trainables.results.record import TrialRecord
from .lock import lock_owner

if TYPE_CHECKING:
    import polars as pl

Stored = TypeVar("Stored", bound=BaseModel)


class Manifest(Frozen):
    """`study.json`."""

    uid: str
    created: str
    plan: Plan
    """That of the latest run. Earlier runs' trials stay in `trials/`."""
    outcome: Literal["finished", "failed"] | None = None
    """How that run ended, where `failed` means that some trial did. None until it has."""


class SearchClock(Frozen):
    seconds: float


def locate_storage(storage: Place | Location | None) -> Location:
    """The storage that was named, or else the default one."""
    place = locate(storage or _default_storage())
    if isinstance(place, Path) and place.is_file():
        raise InputError(f"--storage {place} is a file. Give a folder, or s3://bucket/prefix.")
    return place


def _default_storage() -> str:
    return os.environ.get("CLOSURE_STUDY_STORAGE") or "closure-studies"


def command(storage: Location, *words: str) -> str:
    """A command to paste into a shell, which names the storage unless that is the default."""
    where = [] if str(storage) == str(locate(_default_storage())) else ["--storage", str(storage)]
    return shlex.join(["closure-study", *words, *where])


@dataclass(frozen=True)
class StudyFolder:
    storage: Location
    name: str

    def __post_init__(self) -> None:
        check_name(self.name)

    @classmethod
    def all(cls, storage: Location) -> list[Self]:
        paths = children(storage / "studies")
        return [cls(storage, path.name) for path in paths if (path / "study.json").is_file()]

    @classmethod
    def existing(cls, storage: Location, name: str) -> Self:
        """The study of this name. If there is none, the error lists those that there are."""
        folder = cls(storage, name)
        if folder.exists():
            return folder
        if names := [other.name for other in cls.all(storage)]:
            raise InputError(f"{storage}: {unknown('study', name, names)}")
        raise InputError(f"{storage} has no study {name!r}, nor any other. Check --storage.")

    @property
    def path(self) -> Location:
        return self.storage / "studies" / self.name

    def trial(self, trial_id: str) -> Location:
        return self.path / "trials" / trial_id

    def command(self, verb: str, *options: str) -> str:
        """Such as `closure-study resume NAME`, for a hint."""
        return command(self.storage, verb, self.name, *options)

    def exists(self) -> bool:
        return (self.path / "study.json").is_file()

    def is_running(self) -> bool:
        return lock_owner(self.path) is not None

    def manifest(self) -> Manifest:
        return _read(Manifest, self.existing(self.storage, self.name).path / "study.json")

    def uid(self) -> str:
        """Made at creation, so that a name that is deleted and used again is another study."""
        return self.manifest().uid

    def plan(self) -> Plan:
        # The folder may have been renamed or copied.
        return self.manifest().plan.model_copy(update={"name": self.name})

    def problem(self) -> Problem:
        return self.plan().problem

    def check_same_problem(self, problem: Problem) -> None:
        """Trials on other data, or by another score, cannot share a leaderboard."""
        if not self.exists() or (stored := self.problem()).identity == problem.identity:
            return
        differs = "other data" if stored.fingerprint != problem.fingerprint else "another score"
        raise InputError(
            f"name: the study {self.name!r} in {self.storage} has {differs}, so its trials cannot "
            f"be compared with these. Choose another name, as with --set name={self.name}-2, or "
            f"remove it with `{self.command('delete')}`."
        )

    def write_outcome(self, outcome: Literal["finished", "failed"]) -> None:
        _write(self.path / "study.json", self.manifest().model_copy(update={"outcome": outcome}))

    def write_plan(self, plan: Plan) -> None:
        """Creates the study, or begins another run of it."""
        if self.exists():
            manifest = self.manifest().model_copy(update={"plan": plan, "outcome": None})
        else:
            created = datetime.now(UTC).isoformat(timespec="seconds")
            manifest = Manifest(uid=uuid.uuid4().hex, created=created, plan=plan)
        _write(self.path / "study.json", manifest)

    def draws(self) -> list[Draw]:
        paths = children(self.path / "search" / "draws")
        draws = [_read(Draw, path) for path in paths if path.suffix == ".json"]
        return sorted(draws, key=lambda draw: draw.number)

    def write_draw(self, draw: Draw) -> None:
        _write(self.path / "search" / "draws" / f"{draw.settings_id}.json", draw)

    def search_seconds(self) -> float:
        path = self.path / "search" / "clock.json"
        return _read(SearchClock, path).seconds if path.is_file() else 0.0

    def write_search_seconds(self, seconds: float) -> None:
        _write(self.path / "search" / "clock.json", SearchClock(seconds=seconds))

    def records(self) -> list[TrialRecord]:
        """Every trial that is planned or was ever begun. This reads a file for each of those."""
        records = {spec.trial_id: TrialRecord.pending(spec) for spec in self.plan().trials}
        for path in children(self.path / "trials"):
            if record := TrialRecord.read(path):
                records[record.trial_id] = record
        return list(records.values())

    def results(self) -> pl.DataFrame:
        """`results.parquet`: one read, however many trials there are."""
        import polars as pl

        path = self.path / "results.parquet"
        remedy = f"`{self.command('resume')}` writes it again."
        try:
            content = path.read_bytes()
            parse_json(pl.read_parquet_metadata(content).get("closure_study", "{}"), path)
            return pl.read_parquet(content)
        except FileNotFoundError:
            raise InputError(f"{path} is missing. {remedy}") from None
        except pl.exceptions.PolarsError:
            raise InputError(f"{path} is damaged. {remedy}") from None


def _read(kind: type[Stored], path: Location) -> Stored:
    try:
        return kind.model_validate(read_json(path))
    except ValidationError as error:
        raise unreadable(path, error, "Restore it from a copy.") from None


def _write(path: Location, content: BaseModel) -> None:
    publish_json(path, content.model_dump(mode="json", exclude_none=True))
