"""What studies have recorded: the Parquet files in their folders."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import polars as pl

from ..closures.common.errors import InputError
from ..closures.common.files import Location, locate
from ..closures.problems.dataset import read_problem
from ..closures.problems.problem import Problem
from . import ranking
from .importance import Importance, importance
from .results import completed

Place: TypeAlias = str | os.PathLike[str] | Location

TRUTH = pl.col("trial_id").is_null()
"""The truth's rows, in a table of models."""
MOST_FIELDS = 4
"""Only the first fields are drawn."""

_MOST_ADVANCED_FIRST = ["finished", "diverged", "pruned", "running", "failed", "pending"]


@dataclass(frozen=True)
class Records:
    """The tables of one or more studies of one problem. A trial that they share counts once."""

    problem: Problem
    folders: tuple[Location, ...]

    @property
    def title(self) -> str:
        return " + ".join(folder.name for folder in self.folders)

    @cached_property
    def results(self) -> pl.DataFrame:
        """A row per trial. `folder` is the index of the study that it is taken from."""
        frames = [
            completed(frame, self.problem).with_columns(folder=pl.lit(index))
            for index, frame in self._tables("results")
        ]
        progress = pl.col("status").cast(pl.Enum(_MOST_ADVANCED_FIRST))
        return (
            pl.concat(frames, how="diagonal_relaxed")
            .sort(progress, -pl.col("numerics"), maintain_order=True)
            .unique("trial_id", keep="first", maintain_order=True)
        )

    @cached_property
    def board(self) -> pl.DataFrame:
        return ranking.leaderboard(self.results)

    @property
    def times_comparable(self) -> bool:
        """Whether one kind of processor did all the training. An unnamed one counts as a kind."""
        names = self.results.filter(pl.col("train_seconds") > 0)["processor"].fill_null("")
        return len({kind for name in names for kind in name.split(" + ")}) < 2

    @property
    def cost_warning(self) -> str | None:
        """Why a comparison of costs may mislead. A baseline does not record its processor."""
        timed = self.results.drop_nulls("rollout_seconds")
        found = []
        for key, name in (
            ("processor", "processors"),
            ("device", "devices"),
            ("backend", "back ends"),
        ):
            kinds = {kind for each in timed[key].drop_nulls() for kind in each.split(" + ")}
            found += [f"{name} ({'; '.join(sorted(kinds))})"] * (len(kinds) > 1)
        sentences = []
        if found:
            sentences += [
                f"The roll-outs were timed on different {' and '.join(found)}, so their costs are "
                "not like for like."
            ]
        if timed.height and self.board.filter(status="finished")["rollout_seconds"].has_nulls():
            sentences += ["Some settings have no recorded cost, and are not compared by it."]
        return " ".join(sentences) or None

    @cached_property
    def winner(self) -> ranking.Winner | None:
        return ranking.winner(self.results)

    @cached_property
    def featured(self) -> pl.DataFrame:
        """`variant` counts a method's models, which share its colour."""
        return ranking.featured(self.board).with_columns(
            variant=pl.int_range(pl.len()).over("method")
        )

    @cached_property
    def importance(self) -> Importance | None:
        return importance(self.board)

    @cached_property
    def scores(self) -> pl.DataFrame | None:
        return self.per_trial("scores")

    def per_trial(self, name: str) -> pl.DataFrame | None:
        """`<name>.parquet`, with each trial's rows from the study that its result is from."""
        frames = [
            frame.join(self.results.filter(folder=index), on="trial_id", how="semi")
            for index, frame in self._tables(name)
        ]
        rows = pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()
        return rows if rows.height else None

    def per_model(self, name: str) -> pl.DataFrame | None:
        """The rows of `<name>.parquet` on the featured models, and on the truth, whose id is null.

        A model that has lost its place since the file was written is left out.
        """
        frames = [frame.with_columns(folder=pl.lit(index)) for index, frame in self._tables(name)]
        if not frames:
            return None
        trial, folder = pl.col("trial_id"), pl.col("folder")
        rows = pl.concat(frames, how="diagonal_relaxed").filter(
            folder == folder.min().over(trial),
            trial.is_null() | trial.is_in(self.featured["trial_id"].to_list()),
        )
        return rows if rows["trial_id"].count() else None

    def per_field(self, name: str) -> dict[str, pl.DataFrame]:
        """`per_model`'s rows, by the field that they are about."""
        rows = self.per_model(name)
        parts = [] if rows is None else with_field(rows, self.problem).partition_by("field")
        return {part["field"][0]: part for part in parts}

    def _tables(self, name: str) -> list[tuple[int, pl.DataFrame]]:
        paths = [folder / f"{name}.parquet" for folder in self.folders]
        return [(index, _read(path)) for index, path in enumerate(paths) if path.is_file()]


def with_field(rows: pl.DataFrame, problem: Problem) -> pl.DataFrame:
    """Tables from before there were several fields do not name their only one."""
    only = pl.lit(problem.domain.fields[0])
    return rows.with_columns(field=pl.coalesce("field", only) if "field" in rows else only)


def read_studies(places: Place | Iterable[Place]) -> list[Records]:
    """The studies in these folders, gathered by problem: different problems are never pooled."""
    groups: dict[str, tuple[Problem, list[Location]]] = {}
    for folder in study_folders(places):
        problem = read_problem(folder / "results.parquet")
        groups.setdefault(problem.identity, (problem, []))[1].append(folder)
    return [Records(problem, tuple(folders)) for problem, folders in groups.values()]


def study_folders(places: Place | Iterable[Place]) -> Sequence[Location]:
    several = places if isinstance(places, Iterable) and not isinstance(places, str) else [places]
    folders = list(dict.fromkeys(locate(place) for place in several))
    if not folders:
        raise InputError("no study is named. Give one study folder or more.")
    for folder in folders:
        if not (folder / "results.parquet").is_file():
            raise InputError(
                f"{folder} has no results.parquet. Give a study's folder, <storage>/studies/<name>,"
                " once the study has started."
            )
    return folders


def _read(path: Location) -> pl.DataFrame:
    try:
        return pl.read_parquet(path.read_bytes())
    except pl.exceptions.PolarsError:
        raise InputError(
            f"{path} is not a whole Parquet file. Delete it and run the study again, which "
            "retrains nothing that has finished."
        ) from None
