"""The doctor: chooses where the checks run, and gathers what they find."""

import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress

from ...closures.common.errors import ServiceError
from ...closures.common.files import NUMERICS_VERSION, Place, locate
from ...search_spaces.reader import Study
from ..cluster.connection import check_address
from ..remote.client import JobsApi
from ..remote.package import requirements
from ..remote.submission import send_job
from ..runner.request import read_request
from ..storage.folder import locate_storage
from ..tracking.process import Notify
from .examination import CHECKS, arguments, examine, in_child, read
from .findings import Checkup, Finding, Needs
from .services import marker_on


def doctor(
    study: Study | None = None,
    *,
    overrides: Sequence[str] = (),
    storage: Place | None = None,
    address: str | None = None,
    cluster_only: bool = False,
    notify: Notify = print,
) -> Checkup:
    """Checks that this machine, or the cluster at `address`, has what a study needs.

    With a `study`, that includes its trials' `resources`. `address` is as `run` or `submit` takes
    it, and `cluster_only` as `submit` does. A fault is a finding with a remedy; only bad input
    raises, as `InputError`.

        >>> study.doctor(address="http://head:8265", storage="s3://bucket/studies").ok
    """
    place, wanted = locate_storage(storage), list(map(str, requirements()))
    needs = Needs(storage=str(place), requirements=wanted, numerics=NUMERICS_VERSION)
    if study is not None:
        needs.resources = read_request(study, overrides, place).plan.resources
    if address is None:
        results = in_child(needs, list(CHECKS), notify)
    elif address.startswith(("http://", "https://")):
        results = _as_job(JobsApi(address), needs, cluster_only, notify)
    else:
        check_address(address)
        results = in_child(needs.model_copy(update={"address": address}), (), notify)
    findings = []
    for finding in results:
        notify(str(finding))
        findings.append(finding)
    return Checkup(findings=findings)


def _as_job(api: JobsApi, needs: Needs, cluster_only: bool, notify: Notify) -> Iterator[Finding]:
    if not cluster_only:
        yield examine("storage", needs).model_copy(update={"where": ["this machine"]})
    try:
        found = f"Ray {api.ray_version()} answers at {api.address}"
        with nullcontext() if cluster_only else marker_on(locate(needs.storage)) as marker:
            there = needs.model_copy(update={"address": "auto", "marker": marker})
            job = f"closure-study-doctor-{uuid.uuid4().hex[:12]}"
            send_job(api, job, arguments(there), {}, needs.storage)
            yield Finding(check="Jobs API", status="ok", found=found)
            yield from _follow(api, job, notify)
    except ServiceError as error:
        yield Finding.of_error("Jobs API", error)


def _follow(api: JobsApi, job: str, notify: Notify) -> Iterator[Finding]:
    shown, active = 0, True
    try:
        while active:
            time.sleep(1)
            info, log = api.job(job), api.logs(job)
            active, lines = info.active, log[: log.rfind("\n") + 1].splitlines()
            yield from read(lines[shown:], notify)
            shown = max(shown, len(lines))
    finally:
        if active:
            with suppress(ServiceError):
                api.stop(job)
    if info.status != "SUCCEEDED":
        last = (log.strip() or info.message or info.status).splitlines()[-1]
        if last.startswith("error: "):
            raise ServiceError(last.removeprefix("error: "))
        raise ServiceError(f"the job {job} ended with {last!r}. See its log at {api.address}.")
