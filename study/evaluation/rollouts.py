"""The roll-outs behind a report's field plots and spectra, which `analysis` cannot compute."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import analysis
from ...analysis.ranking import featured, leaderboard
from ...analysis.records import Place
from ...closures.common.files import Location
from ...closures.metrics.spectra import energy_spectrum
from ...closures.models.model import Model
from ...closures.problems.dataset import Trajectories, problem_metadata, read_problem, read_split
from ...closures.problems.problem import Problem
from ...trainables.results.tables import write_table
from ..storage.folder import StudyFolder, locate_storage

SPECTRUM_ROLLOUTS = 8
SPECTRUM_LYAPUNOV_TIMES = 100
SPECTRUM_MAX_STEPS = 5000

States = NDArray[np.floating]
"""(roll-out, snapshot, cell)"""


@dataclass(frozen=True)
class Reference:
    """The test data that the plots compare with."""

    problem: Problem
    test: Trajectories

    @property
    def first(self) -> States:
        return self.test.u[:1, : self.problem.horizon + 1]

    @property
    def for_spectra(self) -> States:
        """A chaotic flow's statistics are steady, so all of its test data estimate them."""
        return self.test.u if self.problem.chaotic else self.test.u[:SPECTRUM_ROLLOUTS]

    @property
    def long_steps(self) -> int:
        """A flow that is not chaotic may decay, so it is compared over the same span of time."""
        problem, stored = self.problem, self.test.u.shape[1] - 1
        wanted = round(SPECTRUM_LYAPUNOV_TIMES * problem.time_unit / problem.dt)
        return max(stored, min(wanted, SPECTRUM_MAX_STEPS)) if problem.chaotic else stored


def report(*names: str, storage: Place | None = None, out: Place | None = None) -> Location:
    """Rebuilds the report on one study or several, and returns the path of its `index.html`.

    `out` is as in `analysis.write_report`. Raises `InputError` if one of `names` is no study.

        >>> study.report("quickstart", out="my-report")
    """
    folders = [StudyFolder.existing(locate_storage(storage), name) for name in names]
    for folder in folders:
        write_rollouts(folder, trust_code=False)  # Someone may have sent this study.
    return analysis.write_report([folder.path for folder in folders], out)


def write_rollouts(folder: StudyFolder, trust_code: bool = True) -> None:
    """Writes roll-outs and spectra of each method's winner and its baseline, unless they are there.

    A folder that has been trimmed of its data or models keeps what it has.
    """
    trials = [
        trial
        for trial in featured(leaderboard(folder.results()))["trial_id"]
        if (folder.trial(trial) / "model" / "model.json").is_file()
    ]
    problem = read_problem(folder.path / "results.parquet")
    data = problem.data_path(folder.storage)
    stored = {name: _stored(folder, name) for name in ("rollouts", "spectra")}
    missing = [trial for trial in trials if any(trial not in rows for rows in stored.values())]
    if not missing or not data.is_file():
        return
    models = {each: Model.load(folder.trial(each) / "model", trust_code=True) for each in missing}
    if not trust_code and any(model.card.carried_code for model in models.values()):
        return
    from ...closures.common.cache import keep_compilations

    keep_compilations()
    truth = Reference(problem, read_split(data, problem, "test"))
    rollouts, spectra = stored.values()
    rollouts[None] = _rollout_rows(None, truth, truth.first)
    spectra[None] = _spectrum_rows(None, problem, truth.for_spectra)
    for trial, model in models.items():
        states = model.predict(truth.test.u[:SPECTRUM_ROLLOUTS, 0], truth.long_steps)
        rollouts[trial] = _rollout_rows(trial, truth, states)
        spectra[trial] = _spectrum_rows(trial, problem, states)
    for name, rows in stored.items():
        write_frame(folder, name, pl.concat(rows[trial] for trial in (None, *trials)))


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


def _rollout_rows(trial: str | None, truth: Reference, states: States) -> pl.DataFrame:
    steps = np.arange(truth.problem.horizon + 1)
    columns = {"step": steps, "t": steps * truth.problem.dt, "u": states[0, steps]}
    return pl.DataFrame(columns).select(
        pl.lit(trial, pl.String).alias("trial_id"),
        pl.lit(truth.test.ids[0], pl.Int64).alias("trajectory"),
        pl.all(),
    )


def _spectrum_rows(trial: str | None, problem: Problem, states: States) -> pl.DataFrame:
    finite = np.isfinite(states).all(axis=(1, 2))
    modes = np.arange(1, problem.cells // 2 + 1)
    spectra = [energy_spectrum(u[1:]) for u in states[finite]] or [np.full(modes.size, np.nan)]
    counts = {"steps": states.shape[1] - 1, "rollouts": len(states), "blown_up": (~finite).sum()}
    columns = {"k": 2 * np.pi * modes / problem.equation.length, "energy": np.mean(spectra, axis=0)}
    return pl.DataFrame(columns).select(
        pl.lit(trial, pl.String).alias("trial_id"),
        pl.all(),
        *(pl.lit(count, pl.Int64).alias(name) for name, count in counts.items()),
    )
