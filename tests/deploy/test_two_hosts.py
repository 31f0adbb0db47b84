"""A head and a worker on two hosts, with MLflow on PostgreSQL. Their link is cut in mid-study."""

import os
import time
from contextlib import ExitStack

import fsspec.asyn
import pytest
from s3fs import S3FileSystem
from support.cluster import EPOCHS, assert_ends_like, epochs, held_midway, write_study
from support.hosts import two_hosts
from support.services import DEPLOY, Server, Stack, need, wait_for

from closure_study import study
from closure_study.closures.common.files import locate
from closure_study.study.storage.folder import StudyFolder

pytestmark = [pytest.mark.deploy, pytest.mark.xdist_group("two_hosts")]

JOBS_API = "http://127.0.0.1:8265"


class MinioStack(Stack):
    def _start_s3(self):
        port = self._ports["7070"]
        settings = {"PATH": os.environ["PATH"], "HOME": str(self.folder)}
        settings |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
        settings["MINIO_ROOT_USER"] = self.secrets["AWS_ACCESS_KEY_ID"]
        settings["MINIO_ROOT_PASSWORD"] = self.secrets["AWS_SECRET_ACCESS_KEY"]
        command = ["minio", "server", f"--address=:{port}", self.folder / "objects"]
        health = ["wget", "-qO-", f"http://127.0.0.1:{port}/minio/health/cluster"]
        server = Server(command, settings, health, self.folder / "s3.log")
        self._cleanup.callback(server.kill)
        return server.start()


def forget_s3():
    """s3fs keeps its credentials, and a thread that stays on the network where it began."""
    S3FileSystem.clear_instance_cache()
    fsspec.asyn.reset_lock()


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The hosts and an MLflow client. The test is a user on the head, where the servers run."""
    from mlflow import MlflowClient

    need("minio", "wget")
    with two_hosts() as pair, pair.head.network(), ExitStack() as cleanup:
        stack = MinioStack(tmp_path, cleanup)
        settings = stack.client_environment()
        for name in os.environ.keys() - settings.keys():
            monkeypatch.delenv(name)
        for name, value in (settings | {"XDG_CACHE_HOME": str(tmp_path)}).items():
            monkeypatch.setenv(name, value)
        forget_s3()
        cleanup.callback(forget_s3)
        for host, kinds in (
            (pair.head, ("AWS_", "RAY_", "MLFLOW_")),
            (pair.worker, ("AWS_", "RAY_")),
        ):
            given = {name: value for name, value in settings.items() if name.startswith(kinds)}
            given["AWS_ENDPOINT_URL"] = given["AWS_ENDPOINT_URL"].replace("127.0.0.1", "head")
            host.environment |= given
        stack.mlflow.ready()
        yield pair, MlflowClient(stack.mlflow_uri)


def start_ray(pair, head_cpus):
    def options(host, cpus):
        return [f"--node-ip-address={host.address}", f"--num-cpus={cpus}"]

    start = [DEPLOY / "start-ray", "--object-store-memory=100000000"]
    health = ["wget", "-qO-", f"{JOBS_API}/api/gcs_healthz"]
    pair.head.serve("ray", *start, "--head", *options(pair.head, head_cpus), health=health).ready()
    # Compose and Kubernetes start a worker again when it ends.
    again = ["sh", "-c", 'while :; do "$@"; sleep 1; done', "sh"]
    join = ["--address=head:6379", *options(pair.worker, 1)]
    health = ["wget", "-qO-", "http://127.0.0.1:52365/api/local_raylet_healthz"]
    pair.worker.serve("ray", *again, *start, *join, health=health).ready()


def until_logged(job, text):
    def logged():
        active, log = job.info().active, job.logs()
        assert text in log or active, log
        return text in log

    wait_for(logged, repr(text), pause=1)


def test_on_minio_the_only_worker_is_cut_off_briefly_and_then_for_long(site, left_alone, tmp_path):
    pair, client = site
    start_ray(pair, head_cpus=0)
    job = study.submit(tmp_path / write_study(tmp_path), JOBS_API)
    folder = StudyFolder(locate(job.storage), "alone")
    assert job.storage.startswith("s3://")

    with ExitStack() as cut:
        with held_midway(pair, folder, beyond=1):
            cut.enter_context(pair.link_cut())
            (trainer,) = pair.worker.trainers()
        before = epochs(folder)
        time.sleep(10)
        assert epochs(folder) == before

    with ExitStack() as cut:
        with held_midway(pair, folder, beyond=sum(before.values()) + EPOCHS // 2):
            assert pair.worker.trainers() == [trainer] and "lost its worker" not in job.logs()
            cut.enter_context(pair.link_cut())
        until_logged(job, "waiting for one to join")

    log = "\n".join(job.follow())
    assert job.status == "succeeded", log
    assert "lost its worker" in log and "now has 1 CPUs on 1 node" in log, log
    assert_ends_like(folder, left_alone, client)
    assert pair.worker.outside(pair.worker.home / "cache/closure-study").is_dir()
    assert not pair.head.outside(pair.worker.home).exists()


def test_on_a_caching_disk_the_head_takes_over_from_a_worker_that_lives_on(site, left_alone):
    """The disk stays within the worker's reach, as when storage has a network of its own."""
    pair, client = site
    need("bindfs")
    disk, mounted = pair.folder / "disk", pair.folder / "mounted"
    disk.mkdir()
    mounted.mkdir()
    for host in (pair.head, pair.worker):
        host("bindfs", "-o", "negative_timeout=30,entry_timeout=30,attr_timeout=30", disk, mounted)
    start_ray(pair, head_cpus=1)
    command = ["closure-study", "submit", write_study(pair.folder), "--address", JOBS_API]
    pair.head(*command, "--storage", mounted, cwd=pair.folder)
    folder = StudyFolder(disk, "alone")

    def log(*options):
        return pair.head("closure-study", "logs", "alone", "--storage", mounted, *options)

    with ExitStack() as cut:
        with held_midway(pair, folder):
            assert pair.worker.trainers()
            cut.enter_context(pair.link_cut())
        wait_for(lambda: "lost its worker" in log(), "the head to give the worker up", pause=10)
    log("--follow")
    assert_ends_like(folder, left_alone, client)
    wait_for(
        lambda: pair.head("ray", "status").count(" node_") == 2, "the worker to join again", pause=5
    )
