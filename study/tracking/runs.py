"""MLflow's runs as a view of a study's folder. Any step may be cut short and repeated."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import polars as pl
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag

from ...analysis.ranking import winner
from ...analysis.results import completed
from ...closures.common.files import digest
from ...trainables.results.record import TrialRecord
from ..storage.folder import StudyFolder
from . import content
from .bundle import copy_folder
from .connection import connect
from .process import VIEW

STUDY = "study_uid"
OWNED = {"created_by": "closure-study", "mlflow.experimentKind": "custom_model_development"}
# A figure costs more than a tiny trial does, so in a large study only longer trials get one.
_FIGURE_TRIALS, _FIGURE_SECONDS = 50, 10
_Texts = dict[str, str]


@dataclass
class RunState:
    """What MLflow is known to have of a run."""

    id: str
    name: str
    status: str
    start_time: int
    artifact_uri: str
    epoch: int = -1
    synced: str = ""
    """The state of the folder that was last written in full."""
    metrics: dict[str, float] = field(default_factory=dict)
    has_dataset: bool = False

    @classmethod
    def of(cls, run: Run) -> Self:
        info, tags = run.info, run.data.tags
        known = (int(tags.get("epoch", -1)), tags.get("synced", ""), dict(run.data.metrics))
        fixed = (info.run_id, info.run_name, info.status, info.start_time, info.artifact_uri)
        return cls(*fixed, *known, has_dataset=bool(run.inputs and run.inputs.dataset_inputs))


def study_runs(client: MlflowClient, experiment: str, uid: str) -> Iterator[Run]:
    """Oldest first."""
    query, token = f"tags.{STUDY} = '{uid}'", None
    while True:
        page = client.search_runs(
            [experiment], query, max_results=200, order_by=["start_time ASC"], page_token=token
        )
        yield from page
        if not (token := page.token):
            return


class StudyView:
    """Reads what MLflow has, and then writes what differs. After an error, make a new one."""

    def __init__(self, folder: StudyFolder, heartbeat: Callable[[], None]) -> None:
        self.client, artifact_root = connect(folder.storage)
        self.folder, self._heartbeat = folder, heartbeat
        self.problem, self.uid = folder.problem(), folder.uid()
        self.experiment = self._open_experiment(artifact_root)
        self._view = ""
        self.runs: dict[str, RunState] = {}
        """By trial id; the study's own run is under the empty one."""
        for run in list(study_runs(self.client, self.experiment, self.uid)):
            kept = self.runs.setdefault(run.data.tags.get("trial_id", ""), RunState.of(run))
            if kept.id != run.info.run_id:  # A request that timed out was served after all.
                self.client.delete_run(run.info.run_id)

    def sync(self, running: bool, stop: Callable[[], bool] = lambda: False) -> None:
        results = self.folder.results()
        study = self._run("", self.folder.name)
        if running:
            self._set_status(study, "RUNNING")
        self._save_view(results)
        names = content.run_names(results)
        states = results.select("trial_id", "status", "epoch", "val_score")
        for trial, status, epoch, score in states.iter_rows():
            if stop():
                return
            if status == "finished":
                self._drop_if_outdated(trial, score)
            if status != "pending" or epoch or trial in self.runs:
                self._sync_trial(trial, f"{status} {epoch}", names[trial], running, results.height)
        if not running:
            for trial in self.runs.keys() - {"", *names}:
                if self.runs[trial].status == "RUNNING":
                    self._set_status(self.runs[trial], "KILLED")
            self._close_study(study, results)

    def _open_experiment(self, artifact_root: str | None) -> str:
        name = self.folder.name
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            location = artifact_root and f"{artifact_root}/{name}"
            return self.client.create_experiment(name, location, OWNED)
        if experiment.lifecycle_stage != "active":
            self.client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id

    def _save_view(self, results: pl.DataFrame) -> None:
        trials = f"tags.{STUDY} = '{self.uid}' and tags.trial_id != ''"
        if (view := content.trials_view(results, self.problem, trials)) != self._view:
            self.client.set_experiment_tag(self.experiment, f"mlflow.sharedViewState.{VIEW}", view)
            self._view = view

    def _drop_if_outdated(self, trial: str, score: float) -> None:
        """A trial that was deleted and trained again, by a later release, has other numbers."""
        run = self.runs.get(trial)
        if run and not math.isclose(run.metrics.get("val_score", score), score):
            self.client.delete_run(run.id)
            del self.runs[trial]

    def _run(self, trial: str, name: str) -> RunState:
        if trial not in self.runs:
            tags = {STUDY: self.uid, "study": self.folder.name} | content.SOURCE
            tags["data_fingerprint"] = self.problem.fingerprint
            if trial:
                tags |= {"trial_id": trial, "mlflow.parentRunId": self.runs[""].id}
            created = self.client.create_run(self.experiment, tags=tags, run_name=name)
            self.runs[trial] = RunState.of(created)
        run = self.runs[trial]
        if not run.has_dataset:
            self.client.log_inputs(
                run.id, [content.dataset_input(self.problem, self.folder.storage)]
            )
            run.has_dataset = True
        if run.name != name:
            self.client.update_run(run.id, name=name)
            run.name = name
        return run

    def _sync_trial(self, trial: str, state: str, name: str, running: bool, trials: int) -> None:
        run = self._run(trial, name)
        if run.synced != state and (record := TrialRecord.read(self.folder.trial(trial))):
            self._write_trial(run, record, trials)
        match run.synced.partition(" ")[0]:
            case "finished" | "pruned" | "diverged":  # Divergence is a result, not a crash.
                self._set_status(run, "FINISHED")
            case "failed":
                self._set_status(run, "FAILED")
            case _:
                self._set_status(run, "RUNNING" if running else "KILLED")

    def _write_trial(self, run: RunState, record: TrialRecord, trials: int) -> None:
        state, place = f"{record.status} {record.epoch}", self.folder.trial(record.trial_id)
        if run.synced == state:  # The results table lags behind the trial's own record.
            return
        history = content.read_history(place, record)
        points = content.curves(history, record) if history is not None else []
        # A trial that went back to an older checkpoint must not log its epochs again.
        points = [point for point in points if point[1] > run.epoch]
        points += [point for point in content.final_scores(record) if point[0] not in run.metrics]
        if record.status == "finished":
            with TemporaryDirectory() as scratch:
                copy_folder(place / "model", Path(scratch, "model"))
                if trials <= _FIGURE_TRIALS or record.train_seconds >= _FIGURE_SECONDS:
                    content.draw_trial(
                        place, history, self.problem.metric, Path(scratch, "curves.png")
                    )
                self.client.log_artifacts(run.id, scratch)
        parameters = {} if run.synced else content.trial_parameters(record)
        run.epoch, run.synced = max(run.epoch, record.epoch), state
        tags = content.trial_tags(record, self.problem) | {"epoch": str(run.epoch), "synced": state}
        self._log(run, points, parameters, tags)

    def _close_study(self, run: RunState, results: pl.DataFrame) -> None:
        statuses, best = set(results["status"]), winner(completed(results, self.folder.problem()))
        unfinished = bool(statuses & {"pending", "running"})
        self._set_status(
            run, "KILLED" if unfinished else "FAILED" if "failed" in statuses else "FINISHED"
        )
        # Tags, because these change when the study is extended, and a metric is for ever.
        tags = {"trials": str(results.height)}
        if best is not None:
            keys = ("trial_id", "label", "val_score", "test_score", "beats_baseline")
            tags |= {f"best.{key}": str(getattr(best, key)) for key in keys}
            tags["best.at_ceiling"] = str(self.problem.is_at_ceiling(best.test_score))
            record = TrialRecord.read(self.folder.trial(best.trial_id))
            tags |= content.version_tags(record) if record else {}
        with TemporaryDirectory() as scratch:
            copy_folder(self.folder.path / "report", Path(scratch, "report"))
            results.write_parquet(Path(scratch, "results.parquet"))
            files = sorted(path for path in Path(scratch).rglob("*") if path.is_file())
            state = digest([tags, [hashlib.sha256(f.read_bytes()).hexdigest() for f in files]])
            if state != run.synced:
                self.client.log_artifacts(run.id, scratch)
                parameters = content.problem_parameters(self.problem)
                self._log(run, [], parameters, tags | {"synced": state})

    def _log(
        self, run: RunState, points: list[content.Point], parameters: _Texts, tags: _Texts
    ) -> None:
        """MLflow stores a batch's tags last, and drops a metric repeated with its timestamp."""
        self.client.log_batch(
            run.id,
            [Metric(name, value, run.start_time + step, step) for name, step, value in points],
            [Param(*item) for item in parameters.items()],
            [RunTag(*item) for item in tags.items()],
        )
        run.metrics |= {name: value for name, _, value in points}
        self._heartbeat()

    def _set_status(self, run: RunState, status: str) -> None:
        if run.status == status:
            return
        if status == "RUNNING":
            self.client.update_run(run.id, status)
        else:
            self.client.set_terminated(run.id, status)
        run.status = status
        self._heartbeat()
