"""Study folders for the analysis: made up, so that the answers are known, or really trained."""

from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from closure_study.analysis.estimates import Estimates
from closure_study.analysis.records import read_studies
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.problems.problem import Size
from closure_study.search_spaces.reader import read_study
from closure_study.study.storage.folder import StudyFolder
from closure_study.study.storage.trial_index import TrialIndex
from closure_study.trainables.defaults import resolve
from closure_study.trainables.results import tables
from closure_study.trainables.results.record import TrialRecord
from closure_study.trainables.settings import TrialSpec


def ks(test=4, **changes):
    return parse_problem({"equation": "ks", "trajectories": {"test": test}} | changes)


def burgers(test=4, **changes):
    return parse_problem({"equation": "burgers", "trajectories": {"test": test}} | changes)


def imported(starts):
    """One trajectory, split by time, and scored over 10 steps from each of so many starts."""
    block = Size(trajectories=1, snapshots=starts + 10)
    sizes = dict.fromkeys(["train", "validation", "test"], block)
    origin = {"recipe": None, "content": "0", "split_by": "time", "derivatives_estimated": True}
    return burgers().model_copy(update=sizes | origin | {"horizon": 10, "stride": 1})


def as_release_1(results):
    """Without the columns that came later, and with the numerics version of the time."""
    later = ["closure", "form", "degree", "options", "refine", "val_error", "stable_share"]
    return results.drop(*later, "rollout_seconds", "device", "warning", "n_t_chosen").with_columns(
        numerics=1
    )


def rewrite_as_release_1(path):
    metadata = pq.read_schema(path).metadata
    table = as_release_1(pl.read_parquet(path)).to_arrow()
    pq.write_table(table.replace_schema_metadata(metadata), path)


def estimates_of(study, storage):
    (records,) = read_studies(study.write(storage))
    return Estimates(records)


class MadeUpStudy:
    def __init__(self, problem):
        self.problem = problem
        self.records, self.searched = [], set()
        self.scores, self.history, self.errors = [], [], []

    def add(self, settings, *seeds, searched=False, at=None, **fields):
        """A seed is its status, or its validation score and its test scores. Returns the id."""
        resolved = resolve({"method": "disc-opt", "epochs": 20} | settings, self.problem)
        for number, seed in enumerate(seeds):
            number = None if resolved.method == "none" else number
            spec = TrialSpec(problem=self.problem, settings=resolved, seed=number)
            outcome = self._outcome(spec, seed, at or {}) | fields
            self.records.append(TrialRecord.pending(spec).model_copy(update=outcome))
        if searched:
            self.searched.add(spec.settings_id)
        return spec.settings_id

    def _outcome(self, spec, seed, at):
        if isinstance(seed, str):
            return {"status": seed, "reason": "made up" if seed in ("diverged", "failed") else None}
        validation, test = seed
        test = np.asarray(test, float)
        overall = test.mean() if self.problem.higher_is_better else np.sqrt((test**2).mean())
        for epoch, values in {None: test, **at}.items():
            self._add_scores(spec.trial_id, epoch, np.asarray(values, float))
        self._add_curves(spec, validation, overall)
        n_t = 8 if spec.settings.n_t == "auto" else spec.settings.n_t
        return {
            "status": "finished",
            "epoch": spec.settings.total_epochs,
            "val_score": validation,
            "test_score": overall if np.isfinite(overall) else None,
            "train_seconds": spec.settings.total_epochs * (1 + (n_t or 0) / 10),
            "n_t_chosen": n_t if spec.settings.n_t == "auto" else None,
        }

    def _add_scores(self, trial_id, epoch, values):
        problem, count = self.problem, values.size
        starts = count // problem.test.trajectories
        columns = {"trial_id": [trial_id] * count, "split": ["test"] * count}
        columns |= {"epoch": [epoch] * count, "trajectory": 100 + np.arange(count) // starts}
        columns |= {"start": np.arange(count) % starts, "score": values}
        columns["censored"] = (values >= problem.ceiling) & problem.higher_is_better
        self.scores.append(pa.table(columns, tables.SCORES))

    def _add_curves(self, spec, validation, overall):
        epochs = np.arange(1, spec.settings.total_epochs + 1)
        ends = np.cumsum([stage.epochs or 0 for stage in spec.settings.all_stages])
        columns = {"trial_id": [spec.trial_id] * epochs.size, "epoch": epochs}
        columns |= {"stage": np.searchsorted(ends, epochs), "loss": validation / epochs}
        scores = pa.array(validation * epochs / (epochs + 3), mask=epochs % 5 > 0)
        columns |= {"val_score": scores, "seconds": np.ones(epochs.size)}
        windows = 2 ** np.minimum((epochs - 1) // 5, 3)
        columns["n_t_chosen"] = windows if spec.settings.n_t == "auto" else pa.nulls(epochs.size)
        self.history.append(pa.table(columns, tables.HISTORY))
        steps = np.arange(self.problem.horizon + 1)
        columns = {"trial_id": [spec.trial_id] * steps.size, "step": steps}
        columns |= {"t": steps * self.problem.dt, "rmse": np.tanh(steps / 200) * overall}
        self.errors.append(pa.table(columns, tables.ERRORS))

    def results(self):
        return pl.from_arrow(tables.results_table(self.problem, self.records, self.searched))

    def write(self, storage: Path, name="made-up") -> Path:
        folder = storage / "studies" / name
        results = tables.results_table(self.problem, self.records, self.searched)
        tables.write_table(folder / "results.parquet", results)
        for table in ("scores", "history", "errors"):
            if parts := getattr(self, table):
                tables.write_table(folder / f"{table}.parquet", pa.concat_tables(parts))
        return folder


def train(study: dict, storage: Path) -> StudyFolder:
    """Runs a study's missing trials in this process, which is quicker than starting Ray."""
    from closure_study.closures.data.generate import generate, with_statistics
    from closure_study.trainables.loop.trial import Trial

    plan = read_study(study).plan
    folder, data = StudyFolder(storage, plan.name), plan.problem.data_path(storage)
    if not data.is_file():
        generate(plan.problem, data)
    plan = plan.model_copy(update={"problem": with_statistics(plan.problem, data)})
    folder.write_plan(plan)
    for spec in plan.trials:
        if TrialRecord.read(folder.trial(spec.trial_id)) is None:
            Trial(spec, data, folder.trial(spec.trial_id)).advance(seconds=np.inf)
    TrialIndex(folder, plan.problem).write_tables()
    return folder


TINY_BURGERS = {"equation": "burgers", "cells": 16, "fine_cells": 64, "snapshots": 9} | {
    "trajectories": {"train": 8, "validation": 4, "test": 4}
}
