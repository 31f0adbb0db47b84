"""Study folders with chosen scores, and what MLflow and a bare Python make of them."""

import os
import sys
import sysconfig
import venv
from collections import Counter
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pyarrow as pa
from packaging.requirements import Requirement

from closure_study.closures.models.dynamics import card_for
from closure_study.closures.models.model import Model
from closure_study.closures.problems.entry import parse_problem
from closure_study.search_spaces.plan import Plan
from closure_study.study.storage.folder import StudyFolder
from closure_study.trainables.defaults import resolve
from closure_study.trainables.results.record import TrialRecord
from closure_study.trainables.results.tables import HISTORY, results_table, write_table
from closure_study.trainables.settings import TrialSpec

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

TINY = {"equation": "burgers", "cells": 16, "fine_cells": 64, "snapshots": 9}
TINY["trajectories"] = {"train": 8, "validation": 4, "test": 4}


class MadeUpStudy:
    """A real study folder, whose trials were not trained. The loss at epoch e is 1 / e."""

    def __init__(self, storage, name="demo", problem=None):
        self.folder, self.problem = StudyFolder(storage, name), problem or parse_problem(TINY)
        self.folder.write_plan(Plan(name=name, problem=self.problem, seeds=(0,), settings=()))
        self.records = {}

    def trial(self, score=None, *, seed=0, epoch=None, status="finished", **given):
        settings = resolve({"method": "disc-opt", "epochs": 20} | given, self.problem)
        baseline = settings.method == "none"
        spec = TrialSpec(problem=self.problem, settings=settings, seed=None if baseline else seed)
        place, epoch = self.folder.trial(spec.trial_id), epoch or settings.total_epochs
        rows = [
            {
                "trial_id": spec.trial_id,
                "epoch": e,
                "loss": 1 / e,
                "val_score": None if e % 5 else 2 / e,
            }
            for e in range(1, epoch + 1)
        ]
        write_table(place / "history.parquet", pa.Table.from_pylist(rows, HISTORY))
        outcome = {"status": status, "epoch": epoch, "val_score": score, "train_seconds": 1.5}
        if status == "finished":
            self.model(spec).save(place / "model")
            outcome["test_score"] = 1 - score  # The other way round, so choosing by it shows.
        record = TrialRecord.pending(spec).model_copy(update=outcome | {"versions": {"jax": "1.2"}})
        record.write(place)
        self.records[spec.trial_id] = record
        table = results_table(self.problem, self.records.values())
        write_table(self.folder.path / "results.parquet", table)
        return spec.trial_id

    def model(self, spec):
        network = spec.settings.network
        card = card_for(self.problem, spec.settings.discretisation, spec.settings.substeps, network)
        random = np.random.default_rng(int(spec.trial_id, 16))
        return Model(
            card, random.normal(0, 0.02, network.parameters if network else 0).astype("f4")
        )

    def weights(self, trial):
        return Model.load(self.folder.trial(trial) / "model", trust_code=True).weights


def runs_of(client, name):
    """The study's run, and its trials' by id, after checking what must always hold of them."""
    runs = client.search_runs([client.get_experiment_by_name(name).experiment_id])
    (study,) = (run for run in runs if "trial_id" not in run.data.tags)
    trials = {run.data.tags["trial_id"]: run for run in runs if run is not study}
    assert len(runs) == len(trials) + 1, "a trial has several runs"
    for run in trials.values():
        assert run.data.tags["mlflow.parentRunId"] == study.info.run_id
        for metric in run.data.metrics:
            steps = Counter(m.step for m in client.get_metric_history(run.info.run_id, metric))
            assert max(steps.values()) == 1, f"{metric} is doubled"
    return study, trials


def bare_python(folder: Path, requirements) -> Path:
    """A virtual environment with links to these installed packages and theirs, and no others."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    pending, seen = [Requirement(str(each)) for each in requirements], set()
    while pending:
        wanted = pending.pop()
        if (key := (wanted.name.lower(), frozenset(wanted.extras))) in seen:
            continue
        seen.add(key)
        installed = distribution(wanted.name)
        for top in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(installed.locate_file(top))
        for each in map(Requirement, installed.requires or ()):
            extras = wanted.extras or {""}
            if not each.marker or any(each.marker.evaluate({"extra": e}) for e in extras):
                pending.append(each)
    return folder / "bin" / Path(sys.executable).name
