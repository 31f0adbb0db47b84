"""Studies as jobs on a Ray cluster: submitting and resuming."""

import json
import shlex
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version

from ...closures.common.errors import InputError, ServiceError
from ...closures.common.files import Location, Place, copy_file, discard, locate, publish
from ...closures.problems.dataset import check_unedited
from ...search_spaces.reader import Study
from ..cluster.scaling import WAITING
from ..runner.request import read_request
from ..storage.folder import StudyFolder, locate_storage
from ..storage.lock import lock_owner
from ..tracking.process import NO_TELEMETRY, Notify, named_server, redacted
from .client import JobsApi
from .jobs import Job, jobs_of, save_address
from .package import UPLOAD_LIMIT, package, requirements

_START_SECONDS = 120
_STARTED = "Cluster:"
"""What the driver prints once it has found the cluster fit for the study."""

_ENVIRONMENT = NO_TELEMETRY | {
    # Ray's 3 s are too few to write the tables and end the MLflow runs.
    "RAY_JOB_STOP_WAIT_TIME_S": "90",
    "RAY_USAGE_STATS_ENABLED": "0",
}


def submit(
    study: Study,
    address: str,
    *,
    overrides: Sequence[str] = (),
    storage: Place | None = None,
    cluster_only: bool = False,
    notify: Notify = print,
) -> Job:
    """Sends a study file or a preset to the Jobs API at `address`, and returns once it has begun.

    The cluster must see the same `storage` as this machine, unless it is `cluster_only`. Raises
    `InputError` for bad input, and `ServiceError` if the cluster fails or does not answer.

        >>> job = study.submit("quickstart", "http://head:8265", storage="s3://bucket/studies")
    """
    place, api = locate_storage(storage), JobsApi(address)
    request = read_request(study, overrides, place)
    folder, plan = StudyFolder(place, request.plan.name), request.plan
    job = _new_job(api, folder, cluster_only, notify)
    files, arguments = {"plan.json": plan.model_dump_json().encode()}, ["run-plan", "plan.json"]
    if request.data is not None:
        check_unedited(request.data)
        if request.data.stat().st_size <= UPLOAD_LIMIT:
            files["data.parquet"] = request.data.read_bytes()
            arguments += ["--data", "data.parquet"]
        elif cluster_only:
            raise InputError(
                f"{request.data} is over the {UPLOAD_LIMIT >> 20} MiB that a job can carry. Use a "
                "storage that this machine sees too, such as s3://, and it is copied there."
            )
        elif not (stored := plan.problem.data_path(place)).exists():
            notify(f"Copying {request.data} to {stored}")
            copy_file(request.data, stored)
    return _launch(job, arguments, files, notify)


def resume_on_cluster(
    name: str,
    address: str,
    storage: Place | None = None,
    *,
    cluster_only: bool = False,
    notify: Notify = print,
) -> Job:
    """Finishes a study as a job, and returns once it has begun."""
    api, folder = JobsApi(address), StudyFolder(locate_storage(storage), name)
    # A study that was submitted as `cluster_only` is known to the cluster alone.
    earlier = [] if cluster_only else jobs_of(api, name, folder.storage)
    cluster_only = cluster_only or any(job.cluster_only for job in earlier[-1:])
    if not cluster_only:
        folder.manifest()
    return _launch(_new_job(api, folder, cluster_only, notify), ["resume", name], {}, notify)


def _new_job(api: JobsApi, folder: StudyFolder, cluster_only: bool, notify: Notify) -> Job:
    """A job that is not sent yet, if the cluster is fit for it and the study is not running."""
    theirs, ours = api.ray_version(), version("ray")
    needed = next(each.specifier for each in requirements() if each.name == "ray")
    if not needed.contains(theirs, prereleases=True):
        raise ServiceError(
            f"version mismatch: the cluster runs Ray {theirs}, this machine has {ours}, and "
            f"closure-study needs ray{needed}. Install Ray {ours} on every node."
        )
    if theirs != ours:
        notify(
            f"The cluster runs Ray {theirs} and this machine {ours}. The job uses the cluster's."
        )
    for job in jobs_of(api, folder.name, folder.storage):
        if job.info().active:
            where = shlex.join(["--address", job.address, "--storage", job.storage])
            raise InputError(
                f"{folder.name} is already running there, as the job {job.id}. Wait for it, or "
                f"end it with `closure-study stop {folder.name} {where}`."
            )
    if not cluster_only and (owner := lock_owner(folder.path)) and owner.is_local:
        raise InputError(f"{folder.name} is being run by {owner}. Wait for it, or stop it.")
    job_id = f"closure-study-{uuid.uuid4().hex[:12]}"
    return Job(api, job_id, folder.name, str(folder.storage), cluster_only)


def _launch(job: Job, arguments: list[str], files: dict[str, bytes], notify: Notify) -> Job:
    with _probe(None if job.cluster_only else locate(job.storage)) as probe:
        words = [*arguments, "--storage", job.storage, "--address", "auto"]
        send_job(job.api, job.id, words, files, job.storage, probe, job.metadata)
        save_address(job)
        notify(f"Sent {job.name} to {job.address}; waiting for it to begin")
        _await_start(job, notify)
    return job


def send_job(
    api: JobsApi,
    job_id: str,
    arguments: list[str],
    files: dict[str, bytes],
    storage: str,
    probe: Location | None = None,
    metadata: dict[str, str] | None = None,
) -> None:
    """Has the cluster's head run this machine's `closure-study` with these arguments."""
    # The user's words travel in a file, because the entry point goes through a shell.
    description = {
        "arguments": arguments,
        "requirements": [str(each) for each in requirements()],
        "storage": storage,
        "probe": probe and str(probe),
        "tracking_uri": _shareable_tracking_uri(),
    }
    code = api.upload(package(files | {"job.json": json.dumps(description).encode()}))
    api.submit(
        submission_id=job_id,
        entrypoint="exec python3 -m closure_study_job",
        # Not a `working_dir`: a node unpacks that afresh, under any other node on its machine.
        runtime_env={"py_modules": [code], "env_vars": _ENVIRONMENT},
        metadata=metadata,
    )


@contextmanager
def _probe(storage: Location | None) -> Iterator[Location | None]:
    """A file by which the job knows that its storage is this one."""
    if storage is None:
        yield None
        return
    path = storage / f".probe-{uuid.uuid4().hex}"
    publish(path, "Shows a cluster job this storage. Safe to delete.\n")
    # The job removes it. After Ctrl-C or a lost connection the job goes on, and still needs it.
    try:
        yield path
    except InputError:
        discard(path)
        raise


def _shareable_tracking_uri() -> str | None:
    """Anyone who can list jobs can read their files, so a URI with credentials stays here."""
    uri = named_server() or ""
    return uri if uri.startswith(("http://", "https://")) and redacted(uri) == uri else None


def _await_start(job: Job, notify: Notify) -> None:
    deadline, scaling = time.monotonic() + _START_SECONDS, False
    while time.monotonic() < deadline:
        info, log = job.info(), job.logs()
        if _STARTED in log or info.status == "SUCCEEDED":
            return
        if WAITING in log and not scaling:
            scaling = True
            notify(f"{WAITING}; the cluster was asked to add one")
        if not info.active:
            lines = log.strip().splitlines()
            said = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
            cause = "\n".join(said[-1:] or lines[-10:] or [redacted(info.message or info.status)])
            kind = InputError if info.driver_exit_code == 2 else ServiceError
            raise kind(f"the job {job.id} did not begin: {cause}")
        time.sleep(0.5)
    notify(f"It has not begun after {_START_SECONDS} s, and stays on the cluster.")
