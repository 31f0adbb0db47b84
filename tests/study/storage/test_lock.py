import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from support.storage import copy_of_kept, locked_elsewhere

from closure_study import study
from closure_study.closures.common.errors import InputError
from closure_study.closures.common.files import publish
from closure_study.study.storage import lock
from closure_study.study.storage.lock import Owner, lock_owner, locked

OWNER = """
import pathlib, sys
from closure_study.study.storage.lock import locked
with locked(pathlib.Path(sys.argv[1])):
    print("locked", flush=True)
    sys.stdin.read()
"""


def write_lock(folder, **fields):
    content = {"format": 1} | Owner.this_process().model_dump() | fields
    publish(folder / "holds" / "other.json", json.dumps(content))


def test_a_second_driver_is_told_who_owns_the_lock_until_that_one_dies(tmp_path):
    command = [sys.executable, "-c", OWNER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        with pytest.raises(InputError, match=f"process {first.pid} on "), locked(tmp_path):
            pass
        first.kill()
    assert lock_owner(tmp_path) is None
    notices = []
    with locked(tmp_path, notices.append):
        assert lock_owner(tmp_path).pid == os.getpid()
    assert notices == []
    assert not list((tmp_path / "holds").iterdir())


def test_a_reused_process_id_owns_nothing(tmp_path):
    write_lock(tmp_path, started=Owner.this_process().started - 100)
    assert lock_owner(tmp_path) is None


def test_a_local_lock_of_release_1_is_understood(tmp_path):
    write_lock(tmp_path)
    path = tmp_path / "holds" / "other.json"
    stored = json.loads(path.read_text())
    keys = ("format", "host", "namespace", "pid", "started", "renewed")
    path.write_text(json.dumps({key: stored[key] for key in keys}))
    assert lock_owner(tmp_path).is_local


@pytest.mark.skipif(not Path("/proc/sys/kernel/random/boot_id").exists(), reason="needs Linux")
def test_a_machine_of_the_same_name_is_not_judged_by_our_processes(tmp_path):
    write_lock(tmp_path, boot="another machine", pid=2**22 + 1)
    assert str(lock_owner(tmp_path)) == f"process {2**22 + 1} on {socket.gethostname()}"


@pytest.mark.parametrize("skew", [-3600, 0, 3600])
def test_a_silent_lock_from_another_host_lapses_whatever_its_clock(tmp_path, monkeypatch, skew):
    write_lock(tmp_path, host="far", renewed=time.time() + skew)
    assert lock_owner(tmp_path).host == "far"
    monkeypatch.setattr(lock, "LEASE", 0.2)
    time.sleep(0.3)
    assert lock_owner(tmp_path) is None
    with locked(tmp_path):
        assert lock_owner(tmp_path).host != "far"


@pytest.mark.parametrize(("theirs", "ours"), [(-60, 0), (0, 60), (0, -60), (-86400, 0)])
def test_a_running_study_is_not_deleted_whatever_the_clocks(tmp_path, monkeypatch, theirs, ours):
    folder, now = copy_of_kept(tmp_path), time.time
    with locked_elsewhere(folder, lambda: now() + theirs):
        monkeypatch.setattr(time, "time", lambda: now() + ours)
        with pytest.raises(InputError, match="being run by process 7 on far"):
            study.delete("kept", storage=tmp_path)
        assert study.status("kept", storage=tmp_path).state == "running"


def test_nor_on_a_disk_that_dates_files_by_each_clients_clock(tmp_path):
    folder = copy_of_kept(tmp_path)
    with (
        locked_elsewhere(folder, lambda: time.time() - 60, dates_files=True),
        pytest.raises(InputError, match="being run by process 7 on far"),
    ):
        study.delete("kept", storage=tmp_path)


@pytest.mark.parametrize("gone", ["holds/*.json", "holds"])
def test_a_driver_learns_that_its_lock_is_gone(tmp_path, monkeypatch, gone):
    monkeypatch.setattr(lock, "RENEWAL", 0.05)
    lost = threading.Event()
    with locked(tmp_path, on_loss=lost.set):
        for _ in range(100):  # A renewal that is under way puts the lock back.
            for path in tmp_path.glob(gone):
                shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
            if lost.wait(0.1):
                break
    assert lost.is_set()


def test_of_drivers_that_start_together_never_two_have_the_lock(tmp_path):
    start, inside, most = threading.Barrier(8), [], []

    def contend():
        start.wait()
        try:
            with locked(tmp_path):
                inside.append(1)
                time.sleep(0.2)
                most.append(len(inside))
                inside.pop()
        except InputError:
            pass

    threads = [threading.Thread(target=contend) for _ in range(8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(most) == {1}
