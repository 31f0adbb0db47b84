"""Whatever interrupts a study, it ends as one that was left alone."""

import json
import os
import signal
import subprocess
import time
from collections import defaultdict
from contextlib import suppress

import polars as pl
import psutil
import pytest
from support.runner import (
    Running,
    cli,
    is_alive,
    private_disk,
    run_inline,
    tiny,
    weights_of,
    write_study,
)
from support.tracking import runs_of

from closure_study import study
from closure_study.study.storage.folder import StudyFolder

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("faults")]

STUDY = tiny(
    {"method": "disc-opt", "n_t": [2, 4], "epochs": 1500, "batch_size": 1, "substeps": 4},
    seeds=2,
    train={"validate_every": 100},
    checkpoint_seconds=0.1,
)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """Trained in one process and without Ray, so that it shares no fault with the runner."""
    alone = STUDY | {"checkpoint_seconds": 1000}
    return weights_of(run_inline(alone, tmp_path_factory.mktemp("alone"))[0])


@pytest.fixture
def folder(tmp_path):
    write_study(tmp_path, STUDY)
    return StudyFolder(tmp_path / "closure-studies", "tiny")


def epochs(folder):
    return {record.trial_id: record.epoch for record in folder.records()} if folder.exists() else {}


def await_progress(run, folder):
    """Until one and the same unfinished trial has stored two more checkpoints. Gives its id."""
    before, seen = epochs(folder), defaultdict(set)

    def advanced_twice():
        for trial, epoch in epochs(folder).items():
            if before.get(trial, 0) < epoch < 1200:
                seen[trial].add(epoch)
        return next((trial for trial, stored in seen.items() if len(stored) >= 2), None)

    return run.until(advanced_twice)


def timings(folder):
    """The measured seconds of each stored epoch: one that is trained again would have others."""
    return {
        trial: pl.read_parquet(folder.trial(trial) / "history.parquet")["seconds"][:epoch].to_list()
        for trial, epoch in epochs(folder).items()
        if epoch
    }


def assert_all_end(processes, seconds=60):
    deadline = time.monotonic() + seconds
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not [process.cmdline() for process in processes if is_alive(process)]


def mlflow_runs(storage):
    from mlflow import MlflowClient

    parent, trials = runs_of(MlflowClient(f"sqlite:///{storage}/mlflow.db"), "tiny")
    return parent, trials


def assert_as_if_undisturbed(folder, undisturbed, *earlier_timings):
    assert weights_of(folder) == undisturbed
    final = timings(folder)
    for earlier in earlier_timings:
        assert earlier
        for trial, seconds in earlier.items():
            assert final[trial][: len(seconds)] == seconds, f"{trial} trained stored epochs again"
    history = pl.read_parquet(folder.path / "history.parquet")
    assert history.height == history.n_unique(["trial_id", "epoch"]) == 4 * 1500
    parent, trials = mlflow_runs(folder.storage)
    assert trials.keys() == undisturbed.keys()
    assert {run.info.status for run in (parent, *trials.values())} == {"FINISHED"}
    assert study.status("tiny", storage=folder.storage).state == "finished"
    assert not list(folder.path.glob("trials/*/checkpoint.previous.npz"))
    assert not list(folder.path.glob("**/*.partial"))


def test_ctrl_c_and_sigterm_stop_everything_and_lose_no_checkpoint(tmp_path, folder, undisturbed):
    stored = []
    for number, command in (
        (signal.SIGINT, ["run", "study.yaml"]),
        (signal.SIGTERM, ["resume", "tiny"]),
    ):
        with Running(*command, cwd=tmp_path) as run:
            await_progress(run, folder)
            family = run.family()
            os.killpg(run.process.pid, number)
            assert run.wait() == 130, run.output
            assert_all_end(family, seconds=2)
        assert "Traceback" not in run.output
        assert "closure-study resume tiny" in run.output
        assert study.status("tiny", storage=folder.storage).state == "interrupted"
        assert dict(folder.results().select("trial_id", "epoch").rows()) == epochs(folder)
        parent, trials = mlflow_runs(folder.storage)
        assert "RUNNING" not in {each.info.status for each in (parent, *trials.values())}
        stored.append(timings(folder))
    assert cli("resume", "tiny", cwd=tmp_path).returncode == 0
    assert_as_if_undisturbed(folder, undisturbed, *stored)


@pytest.mark.slow
def test_sigkill_of_driver_everything_and_worker_and_a_truncated_checkpoint(
    tmp_path, folder, undisturbed
):
    with Running("run", "study.yaml", cwd=tmp_path) as run:
        await_progress(run, folder)
        assert study.status("tiny", storage=folder.storage).state == "running"
        family = run.family()
        run.process.kill()
        assert_all_end(family)
    assert study.status("tiny", storage=folder.storage).state == "interrupted"
    after_driver = timings(folder)

    with Running("resume", "tiny", cwd=tmp_path) as run:
        damaged = await_progress(run, folder)
    checkpoint = folder.trial(damaged) / "checkpoint.npz"
    assert checkpoint.with_name("checkpoint.previous.npz").exists()
    checkpoint.write_bytes(checkpoint.read_bytes()[:1000])
    after_everything = timings(folder)
    del after_everything[damaged][1:]  # It falls back by one checkpoint, but not to the start.

    with Running("resume", "tiny", cwd=tmp_path) as run:
        await_progress(run, folder)
        for worker in run.workers():
            worker.kill()
        assert run.wait() == 0, run.output
    assert "lost its worker" in run.output
    assert_as_if_undisturbed(folder, undisturbed, after_driver, after_everything)


@pytest.fixture
def small_disk(folder):
    with private_disk(folder.storage) as mounted:
        yield mounted


@pytest.mark.slow
def test_a_full_disk_stops_the_study_and_once_freed_it_goes_on(
    tmp_path, folder, undisturbed, small_disk
):
    prefix, disk = small_disk
    inside, storage = StudyFolder(disk, "tiny"), f"--storage={folder.storage}"
    with Running("run", "study.yaml", storage, cwd=tmp_path, prefix=prefix) as run:
        await_progress(run, inside)
        with (disk / "filler").open("wb", buffering=0) as filler:

            def fill_until_it_stops():
                try:
                    while filler.write(bytes(4096)):
                        pass
                except OSError:
                    return run.process.poll() is not None

            while not fill_until_it_stops():
                time.sleep(0.05)
        assert run.wait() == 1, run.output
    assert "No space left" in run.output
    assert "Traceback" not in run.output
    stored = timings(inside)

    (disk / "filler").unlink()
    with Running("resume", "tiny", storage, cwd=tmp_path, prefix=prefix) as run:
        assert run.wait() == 0, run.output
    subprocess.run(["cp", "-a", f"{disk}/.", folder.storage], check=True)
    assert_as_if_undisturbed(folder, undisturbed, stored)


@pytest.mark.slow
def test_a_killed_search_resumes_with_its_history_and_its_rungs(tmp_path, folder):
    space = {"method": ["derivative", "disc-opt"], "n_t": {"min": 1, "max": 8, "log": True}}
    space |= {"learning_rate": {"min": 1e-4, "max": 1e-1, "log": True}, "epochs": 270}
    search = {"algorithm": "tpe", "trials": 16, "early_stopping": "asha"}
    write_study(tmp_path, tiny(space, seeds=2, search=search))
    with Running("run", "study.yaml", cwd=tmp_path) as run:
        run.until(lambda: len(folder.draws()) >= 7)
    before = folder.draws()
    assert len(before) < 16

    assert cli("resume", "tiny", cwd=tmp_path).returncode == 0
    after = {draw.settings_id: draw for draw in folder.draws()}
    for draw in before:
        assert draw.rungs.items() <= after[draw.settings_id].rungs.items()
    searched = folder.results().filter("searched")
    assert searched["trial_id"].n_unique() == searched.height == 32
    assert set(searched["settings_id"]) == after.keys()
    assert searched.n_unique(["method", "n_t", "learning_rate"]) == 16
    assert searched.n_unique(["settings_id", "status"]) == 16
    assert set(searched["status"]) == {"finished", "pruned"}
    parent, trials = mlflow_runs(folder.storage)
    assert len(trials) == 33
    assert "RUNNING" not in {each.info.status for each in (parent, *trials.values())}
    assert json.loads(cli("status", "tiny", "--json", cwd=tmp_path).stdout)["state"] == "finished"


@pytest.mark.slow
def test_a_trial_whose_workers_keep_dying_fails_and_says_so(tmp_path, folder):
    write_study(tmp_path, tiny({"method": "none"}))
    with Running("run", "study.yaml", cwd=tmp_path) as run:
        while run.process.poll() is None:
            for worker in run.workers():
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
            time.sleep(0.1)
    assert run.process.returncode == 1, run.output
    assert "its worker died 4 times" in run.output
    assert run.output.count("lost its worker") == 3
    assert study.status("tiny", storage=folder.storage).state == "failed"
    assert folder.results()["status"].to_list() == ["failed"]
