"""Storage as clusters have it: a disk that caches lookups, and S3 keys with few rights."""

import json
import os
import subprocess
import time
import uuid
from contextlib import contextmanager

import pytest
from support.services import Server, User, clean_environment, free_port, need, wait_for
from support.storage import (
    FINISHED,
    KEPT,
    assert_has_rows,
    copy_of_kept,
    drop_rows,
    locked_elsewhere,
)

from closure_study import study
from closure_study.closures.common.files import locate, publish
from closure_study.study.health.examination import examine
from closure_study.study.health.findings import Needs
from closure_study.study.storage import lock
from closure_study.study.storage.folder import StudyFolder
from closure_study.study.storage.trial_index import TrialIndex
from closure_study.trainables.results.record import TrialRecord

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("storage")]

BUCKET, SECRET = "studies", "a-test-secret"
DENIED = {
    "no-delete": ("s3:DeleteObject", "*"),
    "keeps-trials": ("s3:DeleteObject", "*/trials/*"),
    "keeps-artifacts": ("s3:DeleteObject", "*/mlflow-artifacts/*"),
    "no-write": ("s3:PutObject", "*"),
}


@pytest.fixture
def disk(tmp_path):
    """One folder as another machine sees it, and as this one does through its cache."""
    need("bindfs", "fusermount")
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs /dev/fuse")
    there, here = tmp_path / "there", tmp_path / "here"
    there.mkdir()
    here.mkdir()
    caches = "negative_timeout=30,entry_timeout=30,attr_timeout=30"
    command = ["bindfs", "--no-allow-other", "-o", caches, there, here]
    if (mount := subprocess.run(command, capture_output=True, text=True)).returncode:
        pytest.skip(f"this system allows no FUSE mount: {mount.stderr}")
    try:
        assert not (here / "seen").exists()
        (there / "seen").touch()
        assert not (here / "seen").exists(), "the mount caches no lookups"
        yield there, here
    finally:
        subprocess.run(["fusermount", "-uz", here], check=True)


def test_a_trial_that_another_machine_finishes_gets_its_rows_and_its_model(disk, tmp_path):
    theirs, ours = copy_of_kept(disk[0]), StudyFolder(locate(disk[1]), "kept")
    drop_rows(theirs, FINISHED)
    theirs.trial(FINISHED).rename(tmp_path / "trial")
    index = TrialIndex(ours, ours.problem())
    with index.kept_current():
        assert TrialRecord.read(ours.trial(FINISHED)) is None
        (tmp_path / "trial").rename(theirs.trial(FINISHED))
        index.note(TrialRecord.read(theirs.trial(FINISHED)))
    assert_has_rows(theirs, FINISHED)
    assert FINISHED in study.pull("kept", tmp_path / "model", storage=disk[1]).origin


def test_a_study_that_another_machine_begins_is_seen_and_deleted_at_once(disk):
    there, here = disk
    assert study.status(storage=here) == []
    theirs = copy_of_kept(there)
    assert study.status("kept", storage=here).counts == {"finished": 2, "pending": 2}
    assert not (here / "studies/kept/report").exists()
    publish(theirs.path / "report/index.html", "")
    study.delete("kept", storage=here)
    assert not theirs.path.exists()


def test_a_file_that_another_machine_replaces_is_read_whole(disk):
    there, here = map(locate, disk)
    publish(there / "file", "short")
    assert (here / "file").stat().st_size == 5
    publish(there / "file", "rather longer")
    assert (here / "file").read_text() == "rather longer"


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    """The settings for a MinIO that has the key `root`, and one for each entry of `DENIED`."""
    need("minio", "mc")
    home, address = tmp_path_factory.mktemp("minio"), f"127.0.0.1:{free_port()}"
    settings = {"PATH": os.environ["PATH"], "HOME": str(home)}
    settings |= {"MINIO_ROOT_USER": "root", "MINIO_ROOT_PASSWORD": SECRET}
    settings |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
    settings["MC_HOST_local"] = f"http://root:{SECRET}@{address}"
    command = ["minio", "server", "--address", address, home / "data"]
    server = Server(command, settings, ["mc", "mb", f"local/{BUCKET}"], home / "minio.log")

    def admin(*words):
        subprocess.run(["mc", "admin", *words], env=settings, check=True, capture_output=True)

    try:
        server.start().ready()
        for key, (action, pattern) in DENIED.items():
            rules = [
                {"Effect": "Allow", "Action": ["s3:*"], "Resource": ["arn:aws:s3:::*"]},
                {"Effect": "Deny", "Action": [action], "Resource": [f"arn:aws:s3:::{pattern}"]},
            ]
            (home / "policy").write_text(json.dumps({"Version": "2012-10-17", "Statement": rules}))
            admin("user", "add", "local", key, SECRET)
            admin("policy", "create", "local", key, home / "policy")
            admin("policy", "attach", "local", key, "--user", key)
        yield {
            "AWS_ENDPOINT_URL": f"http://{address}",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_SECRET_ACCESS_KEY": SECRET,
        }
    finally:
        server.kill()


@contextmanager
def using(minio, key):
    """Gives this process the key. s3fs would keep the one that it had first."""
    from s3fs import S3FileSystem

    with pytest.MonkeyPatch.context() as patch:
        wanted = clean_environment() | minio | {"AWS_ACCESS_KEY_ID": key}
        for name in os.environ.keys() - wanted.keys():
            patch.delenv(name)
        for name, value in wanted.items():
            patch.setenv(name, value)
        S3FileSystem.clear_instance_cache()
        yield
    S3FileSystem.clear_instance_cache()


@pytest.fixture
def on_s3(minio):
    """The stored study, as the key `root` sees it."""
    with using(minio, "root"):
        storage = locate(f"s3://{BUCKET}/{uuid.uuid4().hex}")
        for path in KEPT.rglob("*.*"):
            publish(storage / str(path.relative_to(KEPT)), path.read_bytes())
        yield StudyFolder(storage, "kept")


def files(folder):
    return {key for key in folder.path.fs.find(folder.path.path) if "/holds/" not in key}


def test_a_key_that_may_not_delete_runs_a_study_but_deletes_none(minio, on_s3, tmp_path):
    from mlflow import MlflowClient

    database = f"sqlite:///{tmp_path}/runs.db"
    settings = {"CLOSURE_STUDY_STORAGE": str(on_s3.storage), "MLFLOW_TRACKING_URI": database}
    settings["AWS_ACCESS_KEY_ID"] = "no-delete"
    user = User(tmp_path, clean_environment() | minio | settings)
    assert "refuses to delete checkpoint.previous.npz" in user("resume", "kept")
    before = files(on_s3)
    refusal = user("delete", "kept", "--yes", status=1)
    assert "may not delete" in refusal and "Nothing was deleted" in refusal
    assert MlflowClient(database).get_registered_model("kept").aliases
    refusal = user("delete", "kept", "--yes", status=1, AWS_ACCESS_KEY_ID="keeps-artifacts")
    assert "mlflow-artifacts" in refusal and "folder is kept" in refusal
    assert files(on_s3) == before
    assert study.status("kept", storage=str(on_s3.storage)).state == "finished"


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("no-delete", "may not delete s3://.*Nothing was deleted"),
        ("no-write", "may not write s3://.*Nothing was deleted"),
        ("keeps-trials", "did not delete s3://.*/trials/.*AccessDenied. A part"),
    ],
)
def test_a_delete_that_fails_says_so_and_can_be_repeated(minio, on_s3, key, cause):
    storage = str(on_s3.storage)
    with using(minio, key):
        for _ in range(2):
            with pytest.raises(study.ServiceError, match=cause):
                study.delete("kept", storage=storage)
    assert on_s3.exists() and not on_s3.is_running()
    study.delete("kept", storage=storage)
    assert not on_s3.path.fs.find(on_s3.path.path)
    assert len(list((on_s3.storage / "data").iterdir())) == 1


def test_a_file_that_cannot_be_asked_for_is_not_taken_to_be_absent(minio, on_s3):
    with using(minio, "revoked"), pytest.raises(PermissionError):
        StudyFolder(locate(str(on_s3.storage)), "kept").exists()


def test_a_lock_on_s3_is_as_old_as_s3_says(on_s3, monkeypatch):
    with locked_elsewhere(on_s3, lambda: time.time() - 60):
        assert on_s3.is_running()
        with pytest.raises(study.InputError, match="being run by process 7 on far"):
            study.delete("kept", storage=str(on_s3.storage))
        content = json.loads((on_s3.path / "holds/far.json").read_bytes())
    publish(on_s3.path / "holds/far.json", json.dumps(content | {"renewed": time.time() + 3600}))
    monkeypatch.setattr(lock, "LEASE", 1)
    wait_for(lambda: not on_s3.is_running(), "the lock to lapse", seconds=10)


@pytest.mark.parametrize(
    ("key", "bucket", "status", "found"),
    [
        ("root", BUCKET, "ok", "may write"),
        ("no-delete", BUCKET, "warning", "refuses to delete"),
        ("no-write", BUCKET, "failed", "may not write"),
        ("root", "misspelt", "failed", "bucket does not exist"),
    ],
)
def test_the_doctor_finds_what_a_key_may_do(minio, key, bucket, status, found):
    needs = Needs(storage=f"s3://{bucket}/{uuid.uuid4().hex}", requirements=[], numerics=0)
    with using(minio, key):
        finding = examine("storage", needs)
    assert finding.status == status and found in finding.found
