"""The roll-outs behind a report's pictures and statistics, which `analysis` cannot compute."""

import errno
from collections.abc import Callable

import polars as pl

from ... import analysis
from ...analysis.ranking import featured, leaderboard
from ...analysis.records import Place, with_field
from ...closures.common.files import Location
from ...closures.models.model import Model, read_card
from ...closures.problems.dataset import problem_metadata, read_problem, read_split
from ...trainables.results.tables import write_table
from ..storage.folder import StudyFolder, locate_storage
from ..storage.tables import repair_tables
from ..tracking.repair import repair_mlflow
from .comparison import Comparison, tables_of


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


def write_rollouts(
    folder: StudyFolder, say: Callable[[str], None] = lambda line: None, *, trust_code: bool = True
) -> None:
    """Writes a `Comparison`'s tables for the featured models, unless they are there.

    A folder that has been trimmed of its data or models keeps what it has. So does a model that
    carries a user's code, unless that is trusted.
    """
    trials = featured(leaderboard(folder.results()))["trial_id"].to_list()
    problem = read_problem(folder.path / "results.parquet")
    data = problem.data_path(folder.storage)
    stored = {name: _stored(folder, name) for name in tables_of(problem)}
    missing = [
        trial
        for trial in trials
        if any(trial not in rows for rows in stored.values())
        and (card := folder.trial(trial) / "model" / "model.json").is_file()
        and (trust_code or not read_card(card).carried_code)
    ]
    if not missing or not data.is_file():
        return
    from ...closures.common.cache import keep_compilations

    keep_compilations()
    comparison = Comparison(problem, read_split(data, problem, "test"))
    made: dict[str | None, dict[str, pl.DataFrame]] = {None: comparison.of_truth()}
    for done, trial in enumerate(missing):
        if problem.domain.dimensions == 2:  # Other long runs take a moment.
            say(f"long runs for the report: model {done + 1} of {len(missing)}")
        model = Model.load(folder.trial(trial) / "model", trust_code=trust_code)
        made[trial] = comparison.of_model(model)
    for name, rows in stored.items():
        for trial, tables in made.items():
            rows[trial] = tables[name].select(pl.lit(trial, pl.String).alias("trial_id"), pl.all())
        frame = pl.concat([rows[key] for key in (None, *trials) if key in rows], how="diagonal")
        write_frame(folder, name, with_field(frame, problem) if "field" in frame else frame)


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
