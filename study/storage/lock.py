"""The lock that lets one driver run a study at a time.

S3 has no locks, so a driver first publishes a lock file of its own and then looks for others'. Of
two that start together, at least one sees the other. An owner on this host is dead when its process
is; one elsewhere, when it has not renewed its file for `LEASE` seconds.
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
from ...closures.common.files import Location, children, publish_json, read_json

LOCKS = "holds"
RENEWAL = 5.0
LEASE = 45.0


class Owner(BaseModel):
    host: str
    namespace: str
    """Containers may share a host's name but not its process ids."""
    pid: int
    started: float
    renewed: float

    @classmethod
    def this_process(cls) -> Self:
        link = Path("/proc/self/ns/pid")
        return cls(
            host=socket.gethostname(),
            namespace=str(link.readlink()) if link.exists() else "",
            pid=os.getpid(),
            started=_start_time(psutil.Process()),
            renewed=time.time(),
        )

    @property
    def is_local(self) -> bool:
        mine = self.this_process()
        return (self.host, self.namespace) == (mine.host, mine.namespace)

    @property
    def is_alive(self) -> bool:
        if not self.is_local:
            return time.time() - self.renewed < LEASE
        try:
            process = psutil.Process(self.pid)
            same = abs(_start_time(process) - self.started) < 2
            return same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


def _start_time(process: psutil.Process) -> float:
    """Since boot, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())


def lock_owner(study: Location) -> Owner | None:
    """The live driver that has locked the study in this folder, if there is one."""
    return next((owner for owner in _owners(study).values() if owner.is_alive), None)


@contextmanager
def locked(
    study: Location,
    notify: Callable[[str], None] = print,
    on_loss: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Locks the study. `on_loss` is called if it is taken over, as after a laptop's long sleep."""
    path = study / LOCKS / f"{uuid.uuid4().hex}.json"
    released = threading.Event()

    def renew() -> None:
        while not released.wait(RENEWAL):
            with suppress(Exception):  # Whoever writes results reports a failing storage.
                if path.name not in {other.name for other in path.parent.iterdir()}:
                    return on_loss()
                _renew(path)

    renewer = threading.Thread(target=renew, daemon=True)
    try:
        _acquire(study, path, notify)
        renewer.start()
        yield
    finally:
        released.set()
        if renewer.is_alive():
            renewer.join(RENEWAL)
        with suppress(Exception):  # A lock that stays behind is dead, and harmless.
            path.unlink(missing_ok=True)


def _acquire(study: Location, path: Location, notify: Callable[[str], None]) -> None:
    for _ in range(5):
        _clear_dead_locks(study, notify)
        _renew(path)
        if _owners(study).keys() == {path.name}:
            return
        path.unlink(missing_ok=True)
        time.sleep(random.uniform(0.1, 1))
    raise InputError(f"other drivers keep locking {study.name}. Start only one.")


def _clear_dead_locks(study: Location, notify: Callable[[str], None]) -> None:
    """Clears dead locks, and refuses at a live one."""
    for name, owner in _owners(study).items():
        if owner.is_alive and not owner.is_local:
            notify(f"{owner} has locked this study; waiting up to {LEASE:.0f} s for a sign of life")
        deadline = time.monotonic() + LEASE  # The other host's clock may be ahead.
        latest: Owner | None = owner
        while latest and latest.is_alive and time.monotonic() < deadline:
            if owner.is_local or latest != owner:
                raise InputError(
                    f"{study.name} is being run by {owner}. Wait for it, or stop it; "
                    f"`closure-study status {study.name}` shows its progress."
                )
            time.sleep(1)
            latest = _owners(study).get(name)
        (study / LOCKS / name).unlink(missing_ok=True)


def _renew(path: Location) -> None:
    publish_json(path, Owner.this_process().model_dump())


def _owners(study: Location) -> dict[str, Owner]:
    owners = {}
    for path in children(study / LOCKS):
        if path.suffix == ".json":
            with suppress(FileNotFoundError):  # It was released meanwhile.
                owners[path.name] = Owner.model_validate(read_json(path))
    return owners
