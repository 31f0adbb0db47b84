"""The commands for MLflow, the registry and a cluster's jobs."""

from __future__ import annotations

import shlex
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ...closures.common.errors import InputError
from .options import DEFAULT_STORAGE, NameArgument, SetOption, StorageOption, StudyArgument

if TYPE_CHECKING:
    from ..remote.jobs import Job

_ADDRESS = "The cluster's Jobs API, as http://head:8265."
KnownAddress = Annotated[
    str | None, typer.Option(metavar="URL", help=f"{_ADDRESS} Default: where it was submitted.")
]


def ui(
    storage: StorageOption = DEFAULT_STORAGE,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Default: 5000, or else any free one.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open a browser, if run in a terminal.")] = True,
) -> None:
    """Open MLflow on this storage, after bringing it up to date."""
    from ..tracking import server

    with server.ui(storage=storage, port=port, notify=typer.echo) as interface:
        ending = " (Ctrl-C ends it)" if interface.started_here else ""
        typer.echo(f"MLflow is at {interface.url}{ending}\nStudies: {interface.studies_url}")
        links = interface.trials_urls
        for name, link in links.items():
            typer.echo(f"Trials of {name}: {link}")
        if browser and sys.stdout.isatty():
            typer.launch(next(iter(links.values())) if len(links) == 1 else interface.studies_url)
        interface.wait()


def pull(
    name: NameArgument,
    out: Annotated[str, typer.Option(metavar="DIR", help="The model folder to write.")],
    method: Annotated[str | None, typer.Option(help="Take this method's best.")] = None,
    trial: Annotated[
        str | None, typer.Option(metavar="ID", help="Take this trial; a prefix will do.")
    ] = None,
    version: Annotated[int | None, typer.Option(help="Take this registered version.")] = None,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Fetch a study's best model as a model folder."""
    from ..tracking.pull import pull as pull_model

    pulled = pull_model(name, out, method=method, trial=trial, version=version, storage=storage)
    typer.echo(f"Pulled {pulled.origin}, to {pulled.path}")
    trust = " --trust-code" if pulled.carries_code else ""
    if pulled.carries_code:
        typer.echo("It carries a user's Python code. Read it in model.json before use.")
    path, options = str(pulled), f"--initial IN.npy --steps 100 --out OUT.npy{trust}"
    typer.echo(f"  closure-study predict {shlex.quote(path)} {options}")
    typer.echo(f"  mlflow.pyfunc.load_model({path!r}).predict(initial, params={{'steps': 100}})")


def delete(
    name: NameArgument,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Remove a study with its runs and registered models, after asking."""
    from ..storage.folder import StudyFolder, locate_storage
    from ..tracking import deletion
    from ..tracking.process import tracking_uri

    folder = StudyFolder.existing(locate_storage(storage), name)
    question = f"Delete {folder.path}, with its runs and models at {tracking_uri(folder.storage)}?"
    if not yes and not _confirmed(question):
        typer.echo("Nothing was deleted.")
        raise typer.Exit(1)
    deletion.delete(name, storage=storage)
    typer.echo(f"Deleted {name}. Its data set stays, because studies share them.")


def _confirmed(question: str) -> bool:
    try:
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        raise InputError("delete asks first, and got no answer. Pass --yes.") from None


def submit(
    study: StudyArgument,
    address: Annotated[str, typer.Option(metavar="URL", help=_ADDRESS)],
    overrides: SetOption = None,
    storage: StorageOption = DEFAULT_STORAGE,
    cluster_only: Annotated[
        bool, typer.Option("--cluster-only", help="This machine cannot see the storage.")
    ] = False,
) -> None:
    """Send a study to a Ray cluster as a job, and return once it has begun."""
    from ..remote import submission

    _announce(
        submission.submit(
            study, address, overrides=overrides or (), storage=storage, cluster_only=cluster_only
        )
    )


def resume_on_cluster(name: str, address: str, storage: str) -> None:
    """What `resume --address URL` does."""
    from ..remote import submission

    _announce(submission.resume_on_cluster(name, address, storage))


def _announce(job: Job) -> None:
    typer.echo(f"{job.name} is the job {job.id} at {job.address}. It needs this machine no more.")
    for command in ("logs {} --follow", "status {}", "stop {}"):
        typer.echo(
            f"  closure-study {command.format(job.name)} --storage {shlex.quote(job.storage)}"
        )


def logs(
    name: NameArgument,
    address: KnownAddress = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until it ends.")] = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Print the log of a study's latest job."""
    job = _job(name, address, storage)
    for line in job.follow() if follow else job.logs().splitlines():
        typer.echo(line)
    status = job.status
    typer.echo(f"Job {job.id}: {status}", err=True)
    if follow and status != "succeeded":
        raise typer.Exit(130 if status == "stopped" else 1)


def stop(
    name: NameArgument, address: KnownAddress = None, storage: StorageOption = DEFAULT_STORAGE
) -> None:
    """Stop a study's job. Its checkpoints are kept."""
    job = _job(name, address, storage)
    if not job.stop():
        typer.echo(f"Nothing to stop: the job {job.id} has {job.status} already.")
        return
    where = shlex.join(["--address", job.address, "--storage", job.storage])
    typer.echo(f"Stopped {name}. To go on:\n  closure-study resume {name} {where}")


def _job(name: str, address: str | None, storage: str) -> Job:
    from ..remote.jobs import find_job

    # The default storage depends on the current folder, which says nothing about a job.
    return find_job(name, address, None if storage == DEFAULT_STORAGE else storage)
