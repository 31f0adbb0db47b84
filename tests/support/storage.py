"""A stored study, and other drivers' locks on it."""

import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from closure_study.closures.common.files import locate, publish
from closure_study.study.storage.folder import StudyFolder

KEPT = Path(__file__).parents[1] / "fixtures" / "format-1" / "storage"
FINISHED = "cbf7d10f1708"
TABLES = ("history.parquet", "scores.parquet", "errors.parquet")

_KILLED = """
import os, pathlib, signal, sys
from closure_study.study.storage.lock import locked
with locked(pathlib.Path(sys.argv[1])):
    os.kill(os.getpid(), signal.SIGKILL)
"""


def copy_of_kept(storage):
    """An interrupted study, of which a baseline and the trial `FINISHED` have finished."""
    shutil.copytree(KEPT, storage, dirs_exist_ok=True)
    return StudyFolder(locate(storage), "kept")


def drop_rows(folder, trial):
    for name in TABLES:
        table = pl.read_parquet((folder.path / name).read_bytes())
        table.filter(pl.col("trial_id") != trial).write_parquet(str(folder.path / name))


def assert_has_rows(folder, trial):
    for name in TABLES:
        own = pl.read_parquet(KEPT / "studies/kept/trials" / trial / name)
        gathered = pl.read_parquet((folder.path / name).read_bytes()).filter(trial_id=trial)
        assert own.height and gathered.select(own.columns).equals(own), name


def kill_a_driver(folder):
    assert subprocess.run([sys.executable, "-c", _KILLED, str(folder.path)]).returncode == -9


@contextmanager
def locked_elsewhere(folder, clock, dates_files=False):
    """Renews a lock as release 1 does on a host with this clock, only more often."""
    path, ended = folder.path / "holds" / "far.json", threading.Event()

    def renew():
        owner = {"format": 1, "host": "far", "namespace": "", "pid": 7, "started": 1.0}
        content = json.dumps(owner | {"renewed": clock()})
        if dates_files:
            publish(draft := path.with_name(".draft"), content)
            os.utime(draft, (clock(), clock()))
            draft.replace(path)
        else:
            publish(path, content)

    def keep_renewing():
        while not ended.wait(0.1):
            renew()

    renew()
    renewer = threading.Thread(target=keep_renewing)
    renewer.start()
    try:
        yield
    finally:
        ended.set()
        renewer.join()
        path.unlink(missing_ok=True)
