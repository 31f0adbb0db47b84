"""Tiny studies, run by the real command or, without Ray, by the real scheduler and trainable."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import psutil
import pytest
import yaml

from closure_study.closures.data.cache import generated
from closure_study.closures.models.model import Model
from closure_study.search_spaces.reader import read_study
from closure_study.study.monitoring.progress import Progress
from closure_study.study.scheduling.scheduler import Scheduler
from closure_study.study.storage.folder import StudyFolder
from closure_study.study.storage.trial_index import TrialIndex

COMMAND = Path(sys.executable).with_name("closure-study")
TINY = {"equation": "burgers", "cells": 16, "fine_cells": 64, "snapshots": 9}
TINY["trajectories"] = {"train": 8, "validation": 4, "test": 4}


def tiny(space, **entries):
    return {"name": "tiny", "problem": TINY, "space": space, **entries}


def write_study(folder, study):
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def environment(**extra):
    theirs = ("AWS_", "MLFLOW_", "RAY_", "CLOSURE_STUDY_STORAGE")
    return {k: v for k, v in os.environ.items() if not k.startswith(theirs)} | extra


def cli(*arguments, cwd, **extra):
    return subprocess.run(
        [COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=environment(**extra),
        capture_output=True,
        text=True,
    )


def without_ray(trainable, config):
    """Outside a Tuner, a Trainable would leave an empty folder in ~/ray_results."""
    with (
        TemporaryDirectory() as logs,
        patch("ray.tune.trainable.trainable.DEFAULT_STORAGE_PATH", logs),
    ):
        return trainable(config)


def run_inline(study, storage, steps=None, before_step=lambda job: None, overrides=()):
    """Does what Tune does, with one worker in this process. After `steps` it just stops."""
    from closure_study.closures.data.generate import with_statistics
    from closure_study.study.runner.trainable import ClosureStudyTrainable

    plan, lines, jobs = read_study(study, overrides).plan, [], []
    folder = StudyFolder(storage, plan.name)
    data = generated(plan.problem, storage, Progress(lines.append).data)
    plan = plan.model_copy(update={"problem": with_statistics(plan.problem, data)})
    folder.write_plan(plan)
    index = TrialIndex(folder, plan.problem)
    scheduler = Scheduler(plan, index, Progress(lines.append))
    with index.kept_current():
        while job := scheduler.start("key"):
            jobs.append(job)
            trainable, last = without_ray(ClosureStudyTrainable, {"job": job}), False
            scheduler.placed("key")
            while not last:
                if steps is not None and (steps := steps - 1) < 0:
                    return folder, jobs, lines
                before_step(job)
                report = trainable.train()["report"]
                last = report.done or not scheduler.goes_on("key", report)
                scheduler.reported("key", report, last)
        assert scheduler.is_exhausted
    return folder, jobs, lines


def weights_of(folder):
    return {
        record.trial_id: Model.load(
            folder.trial(record.trial_id) / "model", trust_code=True
        ).weights.tobytes()
        for record in folder.records()
        if record.status == "finished"
    }


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Running:
    """A command under way, in a process group of its own as in a terminal."""

    def __init__(self, *arguments, cwd, prefix=(), **extra):
        self._log = cwd / f"log-{time.monotonic_ns()}"
        with self._log.open("w") as log:
            self.process = psutil.Popen(
                [*prefix, COMMAND, *map(str, arguments)],
                cwd=cwd,
                env=environment(**extra),
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill_everything()

    @property
    def output(self):
        return self._log.read_text()

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return self.process.children(recursive=True)
        return []

    def workers(self):
        found = []
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                found += [process] if process.name().startswith("ray::Closure") else []
        return found

    def until(self, condition):
        deadline = time.monotonic() + 900
        while not (result := condition()):
            assert self.process.poll() is None, self.output
            assert time.monotonic() < deadline, self.output
            time.sleep(0.1)
        return result

    def wait(self):
        return self.process.wait(900)

    def kill_everything(self):
        for process in [self.process, *self.family()]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


@contextmanager
def private_disk(disk):
    """Mounts 32 MB that only commands with the given prefix see, and gives our own way in."""
    disk.mkdir()
    mount = 'mount -t tmpfs -o size=32m tmpfs "$0" && echo mounted && read line'
    user = [] if os.getuid() == 0 else ["--map-root-user"]
    try:
        holder = subprocess.Popen(
            ["unshare", "--mount", *user, "sh", "-c", mount, disk],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
    except FileNotFoundError:
        pytest.skip("a disk that can be filled needs `unshare`")
    with holder:
        if not holder.stdout.readline():
            pytest.skip(
                "this system allows no private mount, which a disk that can be filled needs"
            )
        user = ["--user", "--preserve-credentials"] if user else []
        prefix = ["nsenter", f"--target={holder.pid}", "--mount", *user, f"--wd={disk.parent}"]
        yield prefix, Path(f"/proc/{holder.pid}/root{disk}")
