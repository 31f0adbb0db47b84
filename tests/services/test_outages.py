"""A node or MLflow dies under a study: storage in a shared folder, a cluster with this project."""

import polars as pl
import pytest
from support.cluster import EPOCHS, assert_ends_like, epochs, held_midway, write_study
from support.services import User, wait_for
from support.tracking import runs_of

from closure_study import study
from closure_study.study.storage.folder import StudyFolder

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("stack")]


@pytest.fixture(scope="module")
def cluster(stack):
    with stack.cluster() as cluster:
        yield cluster


def submit(name, cluster, home):
    file = home / write_study(home)
    job = study.submit(file, cluster.address, overrides=[f"name={name}"], storage=home / "storage")
    return job, StudyFolder(home / "storage", name)


def test_mlflow_down_at_the_start_in_the_middle_and_at_the_end(
    stack, cluster, stack_client, left_alone, tmp_path
):
    def outage(number):
        """Waits until the job has noticed, and then until MLflow is back and has caught up."""
        wait_for(lambda: job.logs().count("Training goes on") == number, "the notice")
        stack.mlflow.start().ready()
        wait_for(lambda: job.logs().count("has caught up") == number, "the catching up")
        runs = runs_of(stack_client, "outage")[1]
        assert "RUNNING" in {run.info.status for run in runs.values()}
        return sum(int(run.data.tags.get("epoch", 0)) for run in runs.values())

    stack.mlflow.kill()
    try:
        job, folder = submit("outage", cluster, tmp_path)
        with held_midway(cluster, folder):
            first = outage(1)
            stack.mlflow.kill()
        with held_midway(cluster, folder, beyond=first + EPOCHS // 2):
            second = outage(2)
            stack.mlflow.kill()
        assert 0 < first < second
        log = "\n".join(job.follow())
    finally:
        stack.mlflow.kill()
        stack.mlflow.start().ready()
    assert job.info().driver_exit_code == 1 and "Nothing is lost" in log
    assert set(epochs(folder).values()) == {EPOCHS}
    User(tmp_path, stack.client_environment())("resume", "outage", "--storage", folder.storage)
    assert_ends_like(folder, left_alone, stack_client)


def test_a_killed_nodes_trial_goes_on_from_its_checkpoint(
    cluster, stack_client, left_alone, tmp_path
):
    def timings(trial):
        return pl.read_parquet(folder.trial(trial) / "history.parquet")["seconds"].to_list()

    job, folder = submit("node", cluster, tmp_path)
    with held_midway(cluster, folder):
        before = {trial: timings(trial) for trial, epoch in epochs(folder).items() if epoch}
        assert cluster.worker.trainers()
        cluster.worker.kill()
    log = "\n".join(job.follow())
    assert job.status == "succeeded", log
    # An epoch that was trained again would have taken another time.
    assert all(timings(trial)[: len(early)] == early for trial, early in before.items())
    assert_ends_like(folder, left_alone, stack_client)
