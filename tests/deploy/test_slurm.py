"""Studies through `sbatch` and `srun`, on a real Slurm."""

import re
import shutil

import pytest
import yaml
from support.cluster import EPOCHS, STUDY, assert_same_results, epochs, held_midway, write_study
from support.services import wait_for
from support.slurm import slurm

from closure_study.study.storage.folder import StudyFolder

pytestmark = [pytest.mark.deploy, pytest.mark.xdist_group("slurm")]


@pytest.fixture(scope="module")
def site():
    with slurm() as site:
        yield site


@pytest.fixture
def users(site):
    pair, *accounts = site
    for account in accounts:
        shutil.rmtree(account.home / "closure-studies", ignore_errors=True)
        write_study(account.home)
    yield accounts
    pair.head("scancel", "--partition=all")


def folder_of(account):
    return StudyFolder(account.home / "closure-studies", "alone")


def assert_nothing_is_left(pair):
    for host in (pair.head, pair.worker):
        wait_for(lambda host=host: not host.processes("ray"), "Ray to end", seconds=60)
        assert not list(host.outside(pair.folder / "local").glob("ray-*"))


def test_a_study_on_two_nodes_outlasts_a_cut_link_and_a_forced_requeue(site, users, left_alone):
    pair, ada = site[0], users[0]
    job = ada.submit("--nodes=2", "--cpus-per-task=1")
    job.until(lambda: pair.head.trainers() and pair.worker.trainers(), "a trial on each node")
    with held_midway(pair, folder_of(ada)):
        with pair.link_cut():
            job.until(lambda: "lost its worker" in job.log, "the head to give the worker up")
        job.until(lambda: "now has 2 CPUs on 2 nodes" in job.log, "the worker to join again")
        pair.head("scontrol", "requeue", job.id)
    assert job.wait() == "COMPLETED", job.log
    assert job["Restarts"] == "1"
    assert job.log.count("Cluster: 2 CPUs on 2 nodes") == 2, job.log
    assert "goes on from epoch" in job.log
    assert_same_results(folder_of(ada), left_alone)
    assert_nothing_is_left(pair)


def test_at_the_time_limit_a_study_checkpoints_and_goes_on_in_a_new_job(site, users, left_alone):
    pair, ada = site[0], users[0]
    job = ada.submit("--nodelist=head", "--cpus-per-task=2", "--time=60")
    job.until(pair.head.trainers, "a trial")
    with held_midway(pair, folder_of(ada)):
        before = {trial: n for trial, n in epochs(folder_of(ada)).items() if 0 < n < EPOCHS}
        hours, minutes, _ = map(int, job["RunTime"].split(":"))
        pair.head("scontrol", "update", f"JobId={job.id}", f"TimeLimit={60 * hours + minutes + 3}")
        job.until(lambda: "time limit is near" in job.log, "the notice")
        pair.head("scontrol", "update", f"JobId={job.id}", "TimeLimit=60")
    job.until(lambda: "Queueing again" in job.log, "the requeue")
    after = epochs(folder_of(ada))
    assert sum(after[trial] for trial in before) > sum(before.values())
    assert job.wait() == "COMPLETED", job.log
    assert job["Restarts"] == "1"
    resumed = map(int, re.findall(r"goes on from epoch (\d+)", job.log))
    assert sorted(resumed) == sorted(n for n in after.values() if 0 < n < EPOCHS)
    assert_same_results(folder_of(ada), left_alone)
    assert_nothing_is_left(pair)


def test_two_users_share_both_nodes_and_one_leaves(site, users, left_alone):
    pair, (ada, bob) = site[0], users
    staying, leaving = (each.submit("--nodes=2", "--cpus-per-task=1") for each in (ada, bob))

    def cores(host):
        """Each user's trials are held once they begin, so that the two studies overlap."""
        for process in (trainers := host.trainers()):
            process.suspend()
        return {process.uids().real: process.cpu_affinity() for process in trainers}

    hosts = (pair.head, pair.worker)
    staying.until(lambda: [len(cores(host)) for host in hosts] == [2, 2], "both users' trials")
    assert sorted(cores(pair.head).values()) == [[0], [1]]
    bob("scancel", leaving.id)
    for process in pair.head.trainers() + pair.worker.trainers():
        process.resume()
    assert (staying.wait(), leaving.wait()) == ("COMPLETED", "CANCELLED"), staying.log
    assert "lost its worker" not in staying.log
    assert "failed" not in {record.status for record in folder_of(bob).records()}
    assert_same_results(folder_of(ada), left_alone)
    assert_nothing_is_left(pair)


@pytest.mark.parametrize(
    ("grant", "notice"),
    [(["--cpus-per-task=1"], ""), (["--cpus-per-task=2", "--mem=2200"], "Using 1 of 2 cores")],
)
def test_a_private_ray_keeps_to_what_srun_grants(users, grant, notice):
    ada = users[0]
    short = STUDY | {"seeds": 1, "train": {"epochs": 2}}
    (ada.home / "study.yaml").write_text(yaml.safe_dump(short))
    output = ada(
        "srun", "--ntasks=1", *grant, "closure-study", "run", "study.yaml", "--address=slurm"
    )
    assert notice in output and "Cluster: 1 CPUs on 1 node" in output and "3 finished" in output


def test_a_bad_study_fails_its_job_and_is_not_queued_again(users):
    job = users[0].submit(study=["study.yaml", "--set", "train.epochs=-1"])
    assert (job.wait(), job["ExitCode"], job["Restarts"]) == ("FAILED", "2:0", "0")
    assert "epochs" in job.log


def test_outside_a_job_the_remedy_is_named(users):
    assert "sbatch" in users[0]("closure-study", "run", "study.yaml", "--address=slurm", status=2)
