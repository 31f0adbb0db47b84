"""What `submit` says and sends. `tests/services` has the real clusters."""

import io
import json
import os
import socket
import subprocess
import sys
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import version

import pytest
from support.tracking import TINY

from closure_study import study
from closure_study.closures.problems.dataset import read_problem
from closure_study.study import InputError, ServiceError
from closure_study.study.remote import submission
from closure_study.study.remote.entry_point import unmet
from closure_study.study.remote.package import package

STUDY = {"name": "demo", "problem": TINY, "space": {"method": "derivative"}}


@pytest.fixture(autouse=True)
def own_settings(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("RAY_", "MLFLOW_", "CLOSURE_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("CLOSURE_STUDY_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)


@contextmanager
def dashboard(ray=None):
    """Answers as Ray's dashboard does, for any version of Ray, and keeps what it is sent."""
    sent, submitted = [], []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            sent.append((self.command, self.headers.get("Authorization"), body))
            reply = {"ray_version": ray or version("ray"), "logs": "Cluster: 1 CPU\n"}
            reply["status"] = "SUCCEEDED"
            if (self.command, self.path) == ("POST", "/api/jobs/"):
                submitted.append(json.loads(body) | {"status": "SUCCEEDED"})
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(submitted if self.path == "/api/jobs/" else reply).encode())

        do_GET = do_POST = do_PUT = answer

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", sent
        finally:
            server.shutdown()


def uploaded(sent):
    (archive,) = (body for verb, _, body in sent if verb == "PUT")
    return zipfile.ZipFile(io.BytesIO(archive))


def test_an_unreachable_cluster_is_named(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ServiceError, match=f"cannot reach Ray's Jobs API at http://{address}"):
            study.submit(STUDY, address)
    assert not (tmp_path / "closure-studies").exists()


@pytest.mark.parametrize(
    "address",
    ["auto", "ray://127.0.0.1:10001", "http://", "127.0.0.1:port", "http://me:hunter2@127.0.0.1:1"],
)
def test_an_address_that_is_no_jobs_api_is_refused(address):
    with pytest.raises(InputError, match="--address") as refusal:
        study.submit(STUDY, address)
    assert "hunter2" not in str(refusal.value)


def test_a_cluster_with_an_unfit_ray_is_refused_before_anything_is_sent():
    with dashboard("2.9.3") as (address, sent), pytest.raises(ServiceError) as refusal:
        study.submit(STUDY, address)
    assert f"runs Ray 2.9.3, this machine has {version('ray')}" in str(refusal.value)
    assert {verb for verb, _, _ in sent} == {"GET"}


def test_the_token_is_only_a_header_and_users_words_never_meet_a_shell(monkeypatch, tmp_path):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfthe-ray-token\r\n")
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "token"))
    monkeypatch.setenv("RAY_ADDRESS", "http://127.0.0.1:1")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://me:the-password@127.0.0.1:1")
    storage = tmp_path / "a b; $(c)"
    with dashboard() as (address, sent):
        job = study.submit(STUDY, address, storage=storage)
    assert {header for _, header, _ in sent} == {"Bearer the-ray-token"}
    (request,) = (body for verb, _, body in sent if verb == "POST")
    description = uploaded(sent).read("job.json")
    assert b"the-password" not in request + description
    assert b"the-ray-token" not in request + description
    assert json.loads(request)["entrypoint"] == "exec python3 -m closure_study_job"
    assert str(storage) in json.loads(description)["arguments"] and job.name == "demo"


def test_logs_and_stop_find_the_job_without_being_told_where(tmp_path):
    with pytest.raises(InputError, match="Give --address"):
        study.stop("demo")
    with dashboard() as (address, _):
        study.submit(STUDY, address, storage=tmp_path / "one")
        assert study.logs("demo") == "Cluster: 1 CPU\n"
        assert study.stop("demo") is False
        with pytest.raises(InputError, match="has no job"):
            study.stop("demo", address=address, storage=tmp_path / "two")
        study.submit(STUDY, address, storage=tmp_path / "two", cluster_only=True)
        assert not (tmp_path / "two").exists()
        with pytest.raises(InputError, match="several storages"):
            study.stop("demo")
        assert submission.resume_on_cluster("demo", address, tmp_path / "two").cluster_only


def test_data_too_large_for_a_job_go_through_the_storage(monkeypatch, tmp_path):
    data = study.generate_data(TINY, tmp_path / "mine.parquet", storage=tmp_path / "made")
    monkeypatch.setattr(submission, "UPLOAD_LIMIT", data.stat().st_size - 1)
    mine = STUDY | {"problem": {"data": str(data)}}
    with dashboard() as (address, sent):
        with pytest.raises(InputError, match="that a job can carry"):
            study.submit(mine, address, storage=tmp_path / "shared", cluster_only=True)
        study.submit(mine, address, storage=tmp_path / "shared")
    assert "data.parquet" not in uploaded(sent).namelist()
    assert read_problem(data).data_path(tmp_path / "shared").read_bytes() == data.read_bytes()


def test_a_job_names_every_package_that_the_cluster_lacks():
    assert unmet(["numpy>=2", "jax>=99", "surely-not-installed>=1"]) == [
        f"jax>=99 (it has {version('jax')})",
        "surely-not-installed>=1 (it has none)",
    ]


def test_a_job_runs_the_code_that_it_brought_and_not_the_installed_one(tmp_path):
    description = {"requirements": [], "probe": None, "tracking_uri": None, "arguments": []}
    files = {"job.json": json.dumps(description).encode()}
    files["closure_study/study/__main__.py"] = (
        b"from ..closures.models import model; print(model.__file__)"
    )
    zipfile.ZipFile(io.BytesIO(package(files))).extractall(tmp_path)
    shown = subprocess.check_output([sys.executable, "-m", "closure_study_job"], text=True)
    assert shown.strip() == str(tmp_path / "closure_study/closures/models/model.py")
