"""A study's jobs on a cluster: finding them, reading their logs and stopping them."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...closures.common.cache import user_cache
from ...closures.common.errors import InputError, ServiceError
from ...closures.common.files import Location, Place, locate, publish_json, read_json
from ...search_spaces.schema import check_name
from ..tracking.process import redacted
from .client import JobInfo, JobsApi

_STOP_SECONDS = 120


@dataclass(frozen=True)
class Job:
    """One run of a study on a cluster."""

    api: JobsApi = field(repr=False)
    id: str
    name: str
    storage: str
    cluster_only: bool = False

    @property
    def address(self) -> str:
        return self.api.address

    @property
    def status(self) -> str:
        """`pending`, `running`, `succeeded`, `failed` or `stopped`."""
        return self.info().status.lower()

    @property
    def metadata(self) -> dict[str, str]:
        seen = "cluster" if self.cluster_only else "shared"
        return {"closure_study": self.name, "storage": self.storage, "storage_seen_by": seen}

    def info(self) -> JobInfo:
        return self.api.job(self.id)

    def logs(self) -> str:
        return redacted(self.api.logs(self.id))

    def follow(self) -> Iterator[str]:
        """The log's lines, as they come, until the job ends."""
        shown = 0
        while True:
            active, log = self.info().active, self.logs()
            lines = (log[: log.rfind("\n") + 1] if active else log).splitlines()
            yield from lines[shown:]
            shown = max(shown, len(lines))
            if not active:
                return
            time.sleep(2)

    def stop(self) -> bool:
        """Waits until the driver has saved its work and ended. False if it had ended before."""
        if not self.info().active:
            return False
        self.api.stop(self.id)
        deadline = time.monotonic() + _STOP_SECONDS
        while self.info().active:
            if time.monotonic() > deadline:
                raise ServiceError(f"the job {self.id} has not ended. Look at {self.address}.")
            time.sleep(0.5)
        return True


def logs(name: str, *, address: str | None = None, storage: Place | None = None) -> str:
    """The log of a study's latest job.

    `address` is by default the one that it was submitted to. Raises `InputError` if there is no
    such job, and `ServiceError` if the cluster does not answer.

        >>> print(study.logs("quickstart"))
    """
    return find_job(name, address, storage).logs()


def stop(name: str, *, address: str | None = None, storage: Place | None = None) -> bool:
    """Stops a study's job, which `resume` can continue. False if it had ended already.

    It finds the job, and raises, as `logs` does.

        >>> study.stop("quickstart")
    """
    return find_job(name, address, storage).stop()


def find_job(name: str, address: str | None, storage: Place | None) -> Job:
    """The study's running job, or else its latest. Without `storage`, the name must be enough."""
    named = storage or os.environ.get("CLOSURE_STUDY_STORAGE")
    place = locate(named) if named else None
    api = JobsApi(address or _saved_address(check_name(name), place))
    jobs = jobs_of(api, name, place)
    if not jobs:
        where = f" on {place}" if place else ""
        raise InputError(
            f"{api.address} has no job of a study {name!r}{where}. Check the name and --address. "
            "A cluster forgets its jobs when it restarts; `status` reads the storage instead."
        )
    if len(storages := sorted({job.storage for job in jobs})) > 1:
        raise InputError(f"{name} ran on several storages: {', '.join(storages)}. Give --storage.")
    return next((job for job in reversed(jobs) if job.info().active), jobs[-1])


def jobs_of(api: JobsApi, name: str, storage: Location | None) -> list[Job]:
    """Oldest first."""
    return [
        Job(api, info.submission_id, name, tags["storage"], tags["storage_seen_by"] == "cluster")
        for info in api.jobs()
        if info.submission_id
        and (tags := info.metadata or {}).get("closure_study") == name
        and (storage is None or _key(tags["storage"]) == _key(storage))
    ]


def save_address(job: Job) -> None:
    """Not on the storage: whoever can write there must not decide where the token is sent."""
    addresses = _addresses(job.name) | {_key(job.storage): job.address}
    with suppress(OSError):  # It only saves typing --address.
        publish_json(_address_file(job.name), {"addresses": addresses})


def _saved_address(name: str, storage: Location | None) -> str:
    known = _addresses(name)
    fitting = {known[each] for each in known if storage is None or each == _key(storage)}
    if len(fitting) != 1:
        raise InputError(
            f"{name} was {'sent to several clusters' if fitting else 'not submitted'} from this "
            "machine. Give --address. A study that runs in a terminal is stopped with Ctrl-C."
        )
    return fitting.pop()


def _addresses(name: str) -> dict[str, str]:
    with suppress(OSError, InputError):
        return dict(read_json(_address_file(name)).get("addresses", {}))
    return {}


def _address_file(name: str) -> Path:
    return user_cache() / "jobs" / f"{name}.json"


def _key(storage: object) -> str:
    return str(storage).rstrip("/")
