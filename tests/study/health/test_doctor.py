"""Each check against a real fault. `tests/services` has the doctor on clusters and on S3."""

import json
import os
import sys
from importlib.metadata import version

import pytest
from support.runner import cli
from support.services import free_port

from closure_study import study
from closure_study.closures.common.files import NUMERICS_VERSION
from closure_study.study.health.examination import examine, in_child
from closure_study.study.health.findings import Checkup, Finding, Needs, merged


@pytest.fixture
def check(tmp_path, monkeypatch):
    for name in ("MLFLOW_TRACKING_URI", "CLOSURE_STUDY_BACKEND", "CXX"):
        monkeypatch.delenv(name, raising=False)

    def check(name, **given):
        usual = {"storage": f"{tmp_path}/new/studies", "numerics": NUMERICS_VERSION}
        finding = examine(name, Needs(**usual | {"requirements": []} | given))
        assert bool(finding.remedy) == (finding.status != "ok")
        return finding.status, f"{finding.found} {finding.remedy}"

    return check


def program(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o700)
    return str(path)


def test_a_library_that_is_absent_or_too_old_is_named(check):
    status, said = check("versions", requirements=["numpy>=2", "jax>=99", "no-such-library"])
    assert status == "failed" and "numpy" not in said
    assert f"jax>=99 (it has {version('jax')}), no-such-library (it has none)" in said
    assert check("versions", numerics=NUMERICS_VERSION + 1)[0] == "failed"


def test_cores_are_those_that_are_granted(check, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert check("cores")[1].startswith("1 of ")
    assert check("cores", resources={"cpus": 2})[0] == "failed"
    status, said = check("cores", offered_cores=8)
    assert status == "warning" and "--num-cpus=1" in said
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    status, said = check("cores")
    assert status == "warning" and "1.0 GiB of memory" in said


def test_a_gpu_that_jax_cannot_use_fails_only_a_study_that_asks_for_one(
    check, tmp_path, monkeypatch
):
    if "×" in check("GPU")[1]:
        pytest.skip("JAX has a GPU here")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert [check("GPU", resources={"gpus": n})[0] for n in (0, 0.5)] == ["ok", "failed"]
    program(tmp_path / "nvidia-smi", "echo 'GPU 0: NVIDIA A100'")
    assert [check("GPU", resources={"gpus": n})[0] for n in (0, 1)] == ["warning", "failed"]
    assert f"jax[cuda12]=={version('jax')}" in check("GPU")[1]


def test_a_kernel_that_was_built_before_does_not_hide_a_lost_compiler(check, tmp_path, monkeypatch):
    assert check("compiler")[0] == "ok"
    stub = program(tmp_path / "c++", "echo 'No developer tools were found' >&2; exit 1")
    for compiler, cause in [("no-such-c++", "No such file"), (stub, "No developer tools")]:
        monkeypatch.setenv("CXX", compiler)
        status, said = check("compiler")
        assert status == "warning" and cause in said and "xcode-select --install" in said


def test_the_storage_is_tried_and_left_as_it_was(check, tmp_path):
    assert check("storage")[0] == "ok"
    status, said = check("storage", marker=f"{tmp_path}/new/studies/marker")
    assert status == "failed" and "not the same place" in said
    assert not list(tmp_path.iterdir())
    (tmp_path / "new").touch()
    status, said = check("storage")
    assert status == "failed" and "Not a directory" in said and "--storage" in said


def test_a_tracking_server_that_is_down_is_named_without_its_password(check, monkeypatch):
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:open-sesame@127.0.0.1:{port}")
    status, said = check("MLflow")
    assert status == "failed" and f"http://127.0.0.1:{port}: cannot connect" in said
    assert "sesame" not in said


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("raise ImportError('no AVX')", "ImportError: no AVX"),
        ("import os; os._exit(4)", "status 4"),
    ],
)
def test_a_library_that_breaks_is_a_finding(tmp_path, monkeypatch, source, found):
    (tmp_path / "jax.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    needs = Needs(storage=str(tmp_path), requirements=[], numerics=NUMERICS_VERSION)
    cores, broken = in_child(needs, ["cores", "GPU"], print)
    assert (cores.status, broken.status) == ("ok", "failed") and found in broken.found


def test_a_cluster_that_does_not_answer_is_a_finding_and_a_bad_address_an_error(tmp_path):
    checkup = study.doctor(address=f"http://127.0.0.1:{free_port()}", storage=tmp_path)
    assert checkup.verdict == "A study would fail. Fix: Jobs API."
    assert checkup.findings[-1].remedy.startswith("Check that the cluster is up")
    with pytest.raises(study.InputError, match="--address"):
        study.doctor(address="head", storage=tmp_path)


def test_nodes_that_say_the_same_share_a_line():
    def finding(node, found):
        return Finding(check="cores", status="warning", found=found, where=[f"node{node}"])

    findings = merged(finding(node, "2" if node == 1 else "4") for node in range(6))
    assert list(map(str, findings)) == [
        "warning  cores     5 nodes: 4",
        "warning  cores     node1: 2",
    ]
    assert Checkup(findings=findings).verdict == "A study can run. See the warnings: cores."


@pytest.mark.services
def test_the_command_checks_this_machine_for_a_study_and_leaves_nothing(tmp_path):
    done = cli("doctor", "quickstart", "--set", "resources.cpus=999", "--json", cwd=tmp_path)
    checkup = json.loads(done.stdout)
    assert (done.returncode, checkup["ok"]) == (1, False)
    assert {each["check"]: each["status"] for each in checkup["findings"]} == dict.fromkeys(
        ["versions", "GPU", "compiler", "storage", "MLflow", "Ray"], "ok"
    ) | {"cores": "failed"}
    assert sys.version.split()[0] in done.stderr and not list(tmp_path.iterdir())
