"""One driver holds a study at a time.

S3 has no locks, so a driver first publishes a claim of its own and then looks for others'. Of two
that start together, at least one sees the other. A claim from this host is dead when its process
is; one from elsewhere, when it has not been renewed for `LEASE` seconds.
"""

from __future__ import annotations

import json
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
from ...closures.common.files import FORMAT, Location, parse_json, publish

RENEWAL = 5.0
LEASE = 45.0


class Claim(BaseModel):
    host: str
    namespace: str
    """Containers may share a host's name but not its process ids."""
    pid: int
    started: float
    renewed: float

    @classmethod
    def mine(cls) -> Self:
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
        mine = self.mine()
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


def holder(study: Location) -> Claim | None:
    """The driver that holds the study in this folder, if one does."""
    return next((claim for claim in _claims(study).values() if claim.is_alive), None)


@contextmanager
def locked(
    study: Location,
    notify: Callable[[str], None] = print,
    on_loss: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Holds the study. `on_loss` is called if it is taken over, as after a laptop's long sleep."""
    path = study / "holds" / f"{uuid.uuid4().hex}.json"
    released = threading.Event()

    def renew() -> None:
        while not released.wait(RENEWAL):
            with suppress(Exception):  # Whoever writes results reports a failing storage.
                if path.name not in {other.name for other in path.parent.iterdir()}:
                    return on_loss()
                _claim(path)

    renewer = threading.Thread(target=renew, daemon=True)
    try:
        _acquire(study, path, notify)
        renewer.start()
        yield
    finally:
        released.set()
        if renewer.is_alive():
            renewer.join(RENEWAL)
        with suppress(Exception):  # A claim that stays behind is dead, and harmless.
            path.unlink(missing_ok=True)


def _acquire(study: Location, path: Location, notify: Callable[[str], None]) -> None:
    for _ in range(5):
        _outwait(study, notify)
        _claim(path)
        if _claims(study).keys() == {path.name}:
            return
        path.unlink(missing_ok=True)
        time.sleep(random.uniform(0.1, 1))
    raise InputError(f"other drivers keep claiming {study.name}. Start only one.")


def _outwait(study: Location, notify: Callable[[str], None]) -> None:
    """Clears dead claims, and refuses at a live one."""
    for name, claim in _claims(study).items():
        if claim.is_alive and not claim.is_local:
            notify(
                f"{claim} has claimed this study; waiting up to {LEASE:.0f} s for a sign of life"
            )
        deadline = time.monotonic() + LEASE  # The other host's clock may be ahead.
        latest: Claim | None = claim
        while latest and latest.is_alive and time.monotonic() < deadline:
            if claim.is_local or latest != claim:
                raise InputError(
                    f"{study.name} is being run by {claim}. Wait for it, or stop it; "
                    f"`closure-study status {study.name}` shows its progress."
                )
            time.sleep(1)
            latest = _claims(study).get(name)
        (study / "holds" / name).unlink(missing_ok=True)


def _claim(path: Location) -> None:
    publish(path, json.dumps({"format": FORMAT, **Claim.mine().model_dump()}))


def _claims(study: Location) -> dict[str, Claim]:
    claims = {}
    with suppress(FileNotFoundError, NotADirectoryError):
        paths: list[Location] = [*(study / "holds").iterdir()]
        for path in paths:
            if path.suffix == ".json":
                with suppress(FileNotFoundError):  # It was released meanwhile.
                    claims[path.name] = Claim.model_validate(parse_json(path.read_bytes(), path))
    return claims
