"""The commands that run studies and look at them."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .models import warn
from .options import (
    DEFAULT_STORAGE,
    JsonOption,
    NameArgument,
    SetOption,
    StorageOption,
    StudyArgument,
)

if TYPE_CHECKING:
    from ...closures.common.files import Location
    from ...search_spaces.plan import Plan
    from ..storage.folder import StudyFolder

AddressOption = Annotated[
    str | None,
    typer.Option(
        "--address",
        help="A running Ray cluster, `auto` or HOST:PORT; or `slurm`, for all nodes of this "
        "Slurm job. Default: a private Ray.",
    ),
]
AttachedOption = Annotated[
    bool, typer.Option("--attached", hidden=True, help="Stop when standard input closes.")
]


def run(
    study: StudyArgument,
    overrides: SetOption = None,
    address: AddressOption = None,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Run a study to its end: data, trials, tracking, report and registry."""
    from ..runner.request import read_request
    from ..storage.folder import StudyFolder, locate_storage

    place = locate_storage(storage)
    request = read_request(study, overrides or (), place)
    _drive(StudyFolder(place, request.plan.name), address, False, request.plan, request.data)


def run_plan(
    file: Path,
    data: str | None = None,
    address: AddressOption = None,
    storage: StorageOption = DEFAULT_STORAGE,
    attached: AttachedOption = False,
) -> None:
    """Run a resolved plan, as a cluster job and the Python API do."""
    from ...closures.common.files import locate
    from ...search_spaces.plan import Plan
    from ..storage.folder import StudyFolder, locate_storage

    resolved = Plan.model_validate_json(file.read_bytes())
    folder = StudyFolder(locate_storage(storage), resolved.name)
    _drive(folder, address, attached, resolved, locate(data) if data else None)


def estimate_plan(
    file: Path,
    out: Annotated[Path, typer.Option()],
    data: str | None = None,
    storage: StorageOption = DEFAULT_STORAGE,
    attached: AttachedOption = False,
) -> None:
    """Time a resolved plan, as `plan --estimate` does."""
    from ...closures.common.files import locate
    from ...search_spaces.plan import Plan
    from ..cluster.interruption import end_with_parent
    from ..runner.estimate import estimate
    from ..storage.folder import StudyFolder, locate_storage

    if attached:
        end_with_parent()
    resolved = Plan.model_validate_json(file.read_bytes())
    folder = StudyFolder(locate_storage(storage), resolved.name)
    cost = estimate(resolved, folder, locate(data) if data else None, typer.echo)
    out.write_text(cost.model_dump_json(exclude_computed_fields=True), encoding="utf-8")


def resume(
    name: NameArgument,
    address: Annotated[
        str | None,
        typer.Option(
            "--address",
            help="A Jobs API's URL, to resume as a cluster job; or `auto`, HOST:PORT or `slurm`.",
        ),
    ] = None,
    storage: StorageOption = DEFAULT_STORAGE,
    attached: AttachedOption = False,
) -> None:
    """Finish an interrupted study, from its checkpoints."""
    from ..storage.folder import StudyFolder, locate_storage
    from .services import resume_on_cluster

    if address and address.startswith(("http://", "https://")):
        resume_on_cluster(name, address, storage)
    else:
        _drive(StudyFolder.existing(locate_storage(storage), name), address, attached)


def _drive(
    folder: StudyFolder,
    address: str | None,
    attached: bool,
    plan: Plan | None = None,
    data: Location | None = None,
) -> None:
    from ...closures.common.errors import ServiceError, is_storage_fault
    from ..cluster import interruption
    from ..monitoring.progress import showing_progress
    from ..monitoring.status import next_steps, status_of
    from ..runner.driver import Driver

    again = f"`{folder.command('resume')}` goes on from the checkpoints."
    try:
        interruption.catch_signals()
        if attached:
            interruption.end_with_parent()
        with showing_progress() as progress:
            driver = Driver(folder, address, progress)
            driver.run(plan, data)
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {again if folder.exists() else ''}", err=True)
        raise typer.Exit(interruption.EXIT_STATUS) from None
    except Exception as error:
        if not is_storage_fault(error):
            raise
        raise ServiceError(
            f"the storage {folder.storage} failed ({error}). Fix it and give the same command "
            "again; the study goes on from its checkpoints."
        ) from None
    current = status_of(folder)
    typer.echo(f"\n{current}\n\n{next_steps(folder, current)}")
    if driver.faults:
        raise ServiceError("\n".join(driver.faults))


def plan(
    study: StudyArgument,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    storage: StorageOption = DEFAULT_STORAGE,
    memory: Annotated[
        float | None,
        typer.Option(
            metavar="GIB", help="That of the machine it will run on. Default: this one's."
        ),
    ] = None,
    estimate: Annotated[
        bool,
        typer.Option("--estimate", help="Time a few steps, and give core-hours and peak memory."),
    ] = False,
) -> None:
    """Check a study, and show the trials that would run."""
    from .. import api

    planned = api.plan(
        study,
        overrides=overrides or (),
        storage=storage,
        memory=memory,
        estimate=estimate,
        notify=warn,
    )
    typer.echo(json.dumps(planned.to_json(), indent=2) if as_json else repr(planned))


def presets(
    name: Annotated[str | None, typer.Argument(help="Print this preset's study file.")] = None,
) -> None:
    """List the packaged studies, or print one to start from."""
    from ...search_spaces.catalogue import preset_names, preset_summary, preset_text
    from ..monitoring.text import table

    if name:
        typer.echo(preset_text(name), nl=False)
    else:
        typer.echo(table([(each, preset_summary(each)) for each in preset_names()]))


def status(
    name: Annotated[str | None, typer.Argument(help="A study. Default: list them all.")] = None,
    as_json: JsonOption = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Show a study's progress and leaderboard."""
    from ..monitoring.status import next_steps, status_of
    from ..storage.folder import StudyFolder, locate_storage
    from ..tracking.repair import repair_mlflow

    place = locate_storage(storage)
    folders = StudyFolder.all(place) if name is None else [StudyFolder.existing(place, name)]
    for folder in folders:
        repair_mlflow(folder)
    if name is None:
        _list_studies(folders, as_json, place)
        return
    current = status_of(folders[0])
    text = f"{current}\n\n{next_steps(folders[0], current)}"
    typer.echo(json.dumps(current.to_json(), indent=2) if as_json else text)


def _list_studies(folders: list[StudyFolder], as_json: bool, storage: Location) -> None:
    """A study that cannot be read does not hide the others."""
    from ...closures.common.errors import InputError
    from ..monitoring.status import counts_text, status_of
    from ..monitoring.text import table
    from ..storage.folder import command

    studies, refusals = [], []
    for folder in folders:
        try:
            studies.append(status_of(folder))
        except InputError as error:
            refusals.append(str(error))
    rows = [(s.name, s.state, counts_text(s), s.winner.label if s.winner else "") for s in studies]
    if as_json:
        typer.echo(json.dumps([each.to_json() for each in studies], indent=2))
    elif rows:
        typer.echo(table([("study", "state", "trials", "best"), *rows]))
    elif not folders:
        first = command(storage, "run", "quickstart")
        typer.echo(f"{storage} holds no studies. `{first}` makes one.")
    if refusals:
        raise InputError("\n".join(refusals))
