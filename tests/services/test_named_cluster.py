"""`run --address` on a cluster that is already there."""

from pathlib import Path

import psutil
import pytest
from support.runner import Running, cli, private_disk, tiny, write_study
from support.services import free_port

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("named_cluster")]


@pytest.fixture
def run(head, tmp_path):
    write_study(tmp_path, tiny({"method": "disc-opt", "epochs": 2}, seeds=2))

    def run(*options, prefix=(), **variables):
        arguments = ["run", "study.yaml", "--address", head.address, *options]
        with Running(*arguments, cwd=tmp_path, prefix=prefix, **head.variables | variables) as ran:
            status = ran.wait()
        assert "Traceback" not in ran.output
        return status, ran.output

    return run


def test_a_study_runs_there_and_leaves_no_secret_in_its_logs(head, run):

    status, output = run("--set", "resources.at_once=1", AWS_SECRET_ACCESS_KEY="not-for-logs")
    assert status == 0, output
    assert "Cluster: " in output
    assert "3 finished" in output
    (keeper,) = psutil.Process(head.pid).children()
    logs = [path for path in Path(keeper.cwd()).glob("ray/session_2*/logs/**/*") if path.is_file()]
    assert any(b"PJRT_NPROC" in path.read_bytes() for path in logs)
    assert not [path for path in logs if b"not-for-logs" in path.read_bytes()]


def test_resources_that_no_node_has_are_refused(run):
    status, output = run("--set", "resources.gpus=1")
    assert status == 2
    assert "1 GPUs, which no node has" in output


def test_storage_that_the_workers_cannot_see_is_refused(run, tmp_path):
    with private_disk(tmp_path / "mine") as (prefix, _):
        status, output = run("--storage", tmp_path / "mine", prefix=prefix)
    assert status == 2
    assert "cannot see it" in output


def test_the_doctor_names_the_node_that_cannot_see_the_storage(head, tmp_path):
    arguments = ["doctor", "--address", head.address, "--storage", tmp_path / "mine"]
    with (
        private_disk(tmp_path / "mine") as (prefix, _),
        Running(*arguments, cwd=tmp_path, prefix=prefix, **head.variables) as ran,
    ):
        assert ran.wait() == 1
    said = " ".join(ran.output.split())
    assert f"failed storage 127.0.0.1: {tmp_path}/mine is not the same place" in said
    assert said.endswith("Fix: storage.")


def test_another_version_of_ray_is_named(head, run):
    def claim(version):
        head.stdin.write(f"{version}\n")
        head.stdout.readline()

    claim("2.0.1")
    try:
        status, output = run()
    finally:
        claim("")
    assert status == 1
    assert "2.0.1" in output
    assert "Install the cluster's versions" in output


def test_a_wrong_token_is_named(run):
    status, output = run(RAY_AUTH_TOKEN="0" * 64)
    assert status == 1
    assert "token" in output


def test_an_address_where_nothing_listens_is_named(tmp_path):
    write_study(tmp_path, tiny({"method": "none"}))
    ran = cli("run", "study.yaml", "--address", f"127.0.0.1:{free_port()}", cwd=tmp_path)
    assert ran.returncode == 1
    assert "no Ray cluster answers at 127.0.0.1" in ran.stderr
