"""The image that `.ci/build-image` builds, run in a chroot with its own user and environment."""

import json
import os
import secrets
import subprocess
from contextlib import ExitStack

import polars as pl
import pytest
from support.runner import cli, tiny, write_study
from support.services import SERVICES, Server
from support.suites import ROOT

pytestmark = pytest.mark.deploy

BUILDAH = os.environ | {"CONTAINERS_STORAGE_CONF": str(ROOT / "build/image/storage.conf")}


def run(*command):
    done = subprocess.run(command, env=BUILDAH, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture
def inside():
    """Gives the start of a command that runs in a new copy of the image."""
    container = run("buildah", "from", "--pull-never", "closure-study")
    yield lambda *options: ["buildah", "run", "--isolation=chroot", *options, container, "--"]
    run("buildah", "rm", container)


def test_the_entry_point_runs_and_not_as_root(inside):
    image = json.loads(run("buildah", "inspect", "--type=image", "closure-study"))
    assert "Usage: closure-study" in run(*inside(), *image["OCIv1"]["config"]["Cmd"])
    assert run(*inside(), "id", "-u") == "1000"
    assert run(*inside(), "ls", "-A", "/tmp") == ""


def test_what_mlflows_server_needs_is_there(inside):
    run(*inside(), "python", "-c", "import flask_wtf, psycopg2")
    refusal = subprocess.run([*inside(), "start-mlflow"], env=BUILDAH, capture_output=True)
    assert b"MLFLOW_BACKEND_STORE_URI: set it to" in refusal.stderr


def test_a_head_passes_its_health_check_and_trains_a_submitted_study(inside, tmp_path):
    storage, token = tmp_path / "storage", secrets.token_hex(32)
    storage.mkdir()
    storage.chmod(0o777)
    node = inside(
        f"--volume={storage}:/data",
        f"--env=RAY_AUTH_TOKEN={token}",
        "--env=RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0",  # Loopback only.
    )
    sizes = ["--dashboard-host=127.0.0.1", "--num-cpus=1", "--object-store-memory=100000000"]
    health = [*inside(), *SERVICES["head"]["healthcheck"]["test"][1:]]
    head = Server([*node, *SERVICES["head"]["command"], *sizes], BUILDAH, health, tmp_path / "log")

    def user(*arguments, status=0):
        where = ("--address", "http://127.0.0.1:8265")
        own = {"RAY_AUTH_TOKEN": token, "CLOSURE_STUDY_CACHE": str(tmp_path / "cache")}
        done = cli(*arguments, *where, cwd=tmp_path, **own)
        assert done.returncode == status, done.stdout + done.stderr
        return " ".join(done.stdout.split())

    with ExitStack() as cleanup:
        cleanup.callback(head.kill)
        head.start().ready()
        said = user("doctor", "--storage=/studies", "--cluster-only", status=1)
        assert "/studies: Permission denied" in said and "c++ builds the fast kernel" in said
        study = write_study(tmp_path, tiny({"method": "disc-opt", "n_t": 2, "epochs": 2}))
        user("submit", study, "--storage=/data", "--cluster-only")
        user("logs", "tiny", "--follow")
    results = pl.read_parquet(storage / "studies/tiny/results.parquet")
    assert results.select("status", "backend").rows() == 2 * [("finished", "native")]
