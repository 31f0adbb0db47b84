"""The roll-outs behind a report's pictures and statistics, which `analysis` cannot compute."""

import errno
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import analysis
from ...analysis.ranking import featured, leaderboard
from ...analysis.records import Place
from ...closures.common.files import Location
from ...closures.metrics.spectra import energy_spectrum
from ...closures.models.model import Model, read_card
from ...closures.problems.dataset import Trajectories, problem_metadata, read_problem, read_split
from ...closures.problems.problem import Problem
from ...trainables.results.tables import write_table
from ..storage.folder import StudyFolder, locate_storage
from ..storage.tables import repair_tables
from ..tracking.repair import repair_mlflow

TABLES = ("rollouts", "spectra", "distributions")
BINS = 80

States = NDArray[np.floating]
"""(roll-out, snapshot, cell)"""


@dataclass(frozen=True)
class Comparison:
    """Makes the rows of the `TABLES`, for the test data and for models' long runs from them.

    A chaotic flow's statistics are steady, so all of its data and all of a long run estimate them.
    Another flow may decay, so it is compared from the same starts and over the same span of time.
    """

    problem: Problem
    test: Trajectories

    def of_truth(self) -> list[pl.DataFrame]:
        u = (
            self.test.u
            if self.problem.chaotic
            else self.test.u[: self.problem.long_runs, : self.steps + 1]
        )
        return self._rows(None, [u[:, 1:]], u.shape[1] - 1)

    def of_model(self, trial: str, model: Model) -> list[pl.DataFrame]:
        return self._rows(trial, self._long_run(model), self.steps)

    @cached_property
    def steps(self) -> int:
        longest = self.problem.long_run_length
        return longest if self.problem.chaotic else min(longest, self.test.u.shape[1] - 1)

    @cached_property
    def _edges(self) -> NDArray[np.float64]:
        low, high = float(self.test.u.min()), float(self.test.u.max())
        margin = (high - low) / 4 or 1.0
        return np.linspace(low - margin, high + margin, BINS + 1)

    def _long_run(self, model: Model) -> Iterator[States]:
        from ...closures.metrics.long_runs import long_run

        # The first runs start where the trajectories do.
        runs, left = None if self.problem.chaotic else len(self.test.u), self.steps
        for stretch in long_run(model, self.problem, self.test):
            yield stretch[:runs, :left]
            if (left := left - stretch.shape[1]) <= 0:
                return

    def _rows(self, trial: str | None, run: Iterable[States], steps: int) -> list[pl.DataFrame]:
        """A long run may not fit in memory, so it is summed a stretch at a time."""
        problem, edges = self.problem, self._edges
        shown = np.full((problem.horizon + 1, problem.cells), np.nan, np.float32)
        shown[0], done = self.test.u[0, 0], 0
        energy = counts = np.zeros((1, 1))
        for stretch in run:
            place = shown[done + 1 : done + 1 + stretch.shape[1]]
            place[:], done = stretch[0, : len(place)], done + stretch.shape[1]
            energy = energy + [len(u) * energy_spectrum(u) for u in stretch]
            counts = counts + [np.histogram(u, edges)[0] for u in stretch]
        stable = np.isfinite(energy).all(axis=1)
        snapshots = stable.sum() * steps or np.nan
        step, modes = np.arange(len(shown)), np.arange(1, problem.cells // 2 + 1)
        runs = {"steps": steps, "rollouts": len(energy), "blown_up": int((~stable).sum())}
        tables = [
            {"trajectory": int(self.test.ids[0]), "step": step, "t": step * problem.dt, "u": shown},
            {
                "k": 2 * np.pi * modes / problem.equation.length,
                "energy": energy[stable].sum(axis=0) / snapshots,
                **runs,
            },
            {
                "u": (edges[:-1] + edges[1:]) / 2,
                "density": counts[stable].sum(axis=0)
                / (snapshots * problem.cells * np.diff(edges)),
                **runs,
            },
        ]
        return [
            pl.DataFrame(columns)
            .cast({pl.Int32: pl.Int64})
            .select(pl.lit(trial, pl.String).alias("trial_id"), pl.all())
            for columns in tables
        ]


def report(*names: str, storage: Place | None = None, out: Place | None = None) -> Location:
    """Rebuilds the report on one study or several, and returns the path of its `index.html`.

    `out` is as in `analysis.write_report`. Raises `InputError` if one of `names` is no study.

        >>> study.report("quickstart", out="my-report")
    """
    folders = [StudyFolder.existing(locate_storage(storage), name) for name in names]
    for folder in folders:
        repair_mlflow(folder)  # First, because `repair_tables` removes a dead lock.
        try:
            repair_tables(folder)
            write_rollouts(folder, trust_code=False)  # Someone may have sent this study.
        except OSError as error:  # A folder that may only be read is reported as it is.
            if not isinstance(error, PermissionError) and error.errno != errno.EROFS:
                raise
    return analysis.write_report([folder.path for folder in folders], out)


def write_rollouts(folder: StudyFolder, *, trust_code: bool = True) -> None:
    """Writes the `TABLES` for the featured models, unless they are there.

    A folder that has been trimmed of its data or models keeps what it has. So does a model that
    carries a user's code, unless that is trusted.
    """
    trials = featured(leaderboard(folder.results()))["trial_id"].to_list()
    problem = read_problem(folder.path / "results.parquet")
    data = problem.data_path(folder.storage)
    stored = [_stored(folder, name) for name in TABLES]
    missing = [
        trial
        for trial in trials
        if any(trial not in rows for rows in stored)
        and (card := folder.trial(trial) / "model" / "model.json").is_file()
        and (trust_code or not read_card(card).carried_code)
    ]
    if not missing or not data.is_file():
        return
    from ...closures.common.cache import keep_compilations

    keep_compilations()
    comparison = Comparison(problem, read_split(data, problem, "test"))
    made: dict[str | None, list[pl.DataFrame]] = {None: comparison.of_truth()}
    for trial in missing:
        model = Model.load(folder.trial(trial) / "model", trust_code=trust_code)
        made[trial] = comparison.of_model(trial, model)
    for index, (name, rows) in enumerate(zip(TABLES, stored, strict=True)):
        rows |= {trial: frames[index] for trial, frames in made.items()}
        write_frame(folder, name, pl.concat(rows[key] for key in (None, *trials) if key in rows))


def write_frame(folder: StudyFolder, name: str, frame: pl.DataFrame) -> None:
    """With the format number and the problem, as the study's other tables have."""
    table = frame.to_arrow().replace_schema_metadata(problem_metadata(folder.problem()))
    write_table(folder.path / f"{name}.parquet", table)


def _stored(folder: StudyFolder, name: str) -> dict[str | None, pl.DataFrame]:
    """By trial. A damaged file is simply made again."""
    try:
        frame = pl.read_parquet((folder.path / f"{name}.parquet").read_bytes())
    except (FileNotFoundError, pl.exceptions.PolarsError):
        return {}
    return {rows["trial_id"][0]: rows for rows in frame.partition_by("trial_id")}
