"""The lock that lets one driver run a study at a time.

S3 has no locks, so a driver first publishes a lock file of its own and then looks for others'. Of
two that start together, at least one sees the other. An owner on this host is dead when its process
is; one elsewhere, when it has not renewed its file for `LEASE` seconds. No two machines' clocks are
ever compared.
"""

from __future__ import annotations

import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import psutil
from pydantic import BaseModel

from ...closures.common.errors import InputError
from ...closures.common.files import Location, age, children, publish_json, read_json

LOCKS = "holds"
RENEWAL = 5.0
LEASE = 45.0


class Owner(BaseModel):
    host: str
    namespace: str
    """Containers may share a host's name but not its process ids."""
    boot: str = ""
    """Machines may share a name too. Older lock files lack this."""
    pid: int
    started: float
    renewed: float
    """Changes with each renewal."""

    @classmethod
    def this_process(cls) -> Self:
        link, boot = Path("/proc/self/ns/pid"), Path("/proc/sys/kernel/random/boot_id")
        return cls(
            host=socket.gethostname(),
            namespace=str(link.readlink()) if link.exists() else "",
            boot=boot.read_text().strip() if boot.exists() else "",
            pid=os.getpid(),
            started=_start_time(psutil.Process()),
            renewed=time.time(),
        )

    @property
    def is_local(self) -> bool:
        mine = self.this_process()
        same_name = (self.host, self.namespace) == (mine.host, mine.namespace)
        return same_name and self.boot in ("", mine.boot)

    @property
    def runs_here(self) -> bool:
        try:
            process = psutil.Process(self.pid)
            same = abs(_start_time(process) - self.started) < 2
            return self.is_local and same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


_NOBODY = Owner(host="", namespace="", pid=0, started=0, renewed=0)
"""The owner of a lock that was released."""


def _start_time(process: psutil.Process) -> float:
    """Since boot, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())


def lock_files(study: Location) -> list[Location]:
    """The locks in this study's folder that were not released, whether alive or dead."""
    return [path for path in _paths(study) if _owner(path) != _NOBODY]


def lock_owner(study: Location) -> Owner | None:
    """The live driver of the study in this folder, if there is one. This answers at once."""
    for path in _paths(study):
        with suppress(FileNotFoundError):  # It was released meanwhile.
            owner = _owner(path)
            if owner != _NOBODY and (owner.runs_here if owner.is_local else age(path) < LEASE):
                return owner
    return None


def is_renewed(path: Location, within: float = 2 * RENEWAL) -> bool:
    """Whether the lock is alive, which for another host's is seen by watching it.

    This is slower than `lock_owner`, but also right on disks that take their time from each client.
    """
    first = latest = _owner(path)
    if first.is_local:
        return first.runs_here
    deadline = time.monotonic() + within
    while latest == first != _NOBODY and time.monotonic() < deadline:
        time.sleep(RENEWAL / 10)
        latest = _owner(path)
    return latest not in (first, _NOBODY)


@contextmanager
def locked(
    study: Location,
    notify: Callable[[str], None] = print,
    on_loss: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Locks the study. `on_loss` is called if it is taken over, as after a laptop's long sleep."""
    for _ in range(5):
        _clear_dead_locks(study, notify)
        path = study / LOCKS / f"{uuid.uuid4().hex}.json"
        _write(path, Owner.this_process())
        try:
            if [each.name for each in lock_files(study)] == [path.name]:
                with _renewing(path, on_loss):
                    yield
                return
        finally:
            try:
                _release(path)
            except Exception as error:  # It must not hide the error that ended the work.
                notify(f"The lock could not be released ({error}). It ends with this process.")
        time.sleep(random.uniform(0.1, 1))
    raise InputError(f"other drivers keep locking {study.name}. Start only one.")


def _clear_dead_locks(study: Location, notify: Callable[[str], None]) -> None:
    for path in _paths(study):
        owner = _owner(path)
        if owner != _NOBODY and not owner.is_local:
            notify(f"{owner} has the lock; waiting up to {LEASE:.0f} s for a sign of life")
        if is_renewed(path, LEASE):
            raise InputError(f"{study.name} is being run by {owner}. Wait for it, or stop it.")
        _release(path)


@contextmanager
def _renewing(path: Location, on_loss: Callable[[], None]) -> Iterator[None]:
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(RENEWAL):
            with suppress(Exception):  # Whoever writes results reports a failing storage.
                if _owner(path) == _NOBODY:
                    return on_loss()
                _write(path, Owner.this_process())

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        ended.set()
        renewer.join(RENEWAL)


def _release(path: Location) -> None:
    try:
        path.unlink(missing_ok=True)
    except PermissionError:  # An S3 key may be allowed to write, but not to delete.
        _write(path, _NOBODY)


def _paths(study: Location) -> list[Location]:
    return [path for path in children(study / LOCKS) if path.suffix == ".json"]


def _owner(path: Location) -> Owner:
    try:
        return Owner.model_validate(read_json(path))
    except FileNotFoundError:
        return _NOBODY


def _write(path: Location, owner: Owner) -> None:
    publish_json(path, owner.model_dump())
