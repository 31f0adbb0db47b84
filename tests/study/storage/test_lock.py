import json
import os
import subprocess
import sys
import threading
import time

import pytest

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


def write_lock(study, **fields):
    content = {"format": 1} | Owner.this_process().model_dump() | fields
    publish(study / "holds" / "other.json", json.dumps(content))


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


@pytest.mark.parametrize("skew", [0, 3600])
def test_a_silent_lock_from_another_host_lapses_whatever_its_clock(tmp_path, monkeypatch, skew):
    write_lock(tmp_path, host="far", renewed=time.time() + skew)
    assert lock_owner(tmp_path).host == "far"
    monkeypatch.setattr(lock, "LEASE", 0.5)
    with locked(tmp_path):
        assert lock_owner(tmp_path).host != "far"


def test_a_renewed_lock_from_another_host_stands(tmp_path):
    write_lock(tmp_path, host="far", pid=7)

    def renew(notice):
        write_lock(tmp_path, host="far", pid=7)

    with pytest.raises(InputError, match="process 7 on far"), locked(tmp_path, renew):
        pass


def test_a_driver_learns_that_its_lock_is_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL", 0.05)
    lost = threading.Event()
    with locked(tmp_path, on_loss=lost.set):
        for _ in range(600):  # A renewal that is under way puts the lock back.
            for path in (tmp_path / "holds").glob("*.json"):
                path.unlink()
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
