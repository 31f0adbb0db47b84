"""The command that checks a machine or a cluster."""

import os
from typing import Annotated

import typer

from .options import DEFAULT_STORAGE, JsonOption, SetOption, StorageOption


def doctor(
    study: Annotated[
        str | None,
        typer.Argument(metavar="[STUDY]", help="Also check this study's or preset's resources."),
    ] = None,
    address: Annotated[
        str | None,
        typer.Option(metavar="CLUSTER", help="Check this cluster, as `run` or `submit` names it."),
    ] = None,
    overrides: SetOption = None,
    storage: StorageOption = DEFAULT_STORAGE,
    cluster_only: Annotated[
        bool, typer.Option("--cluster-only", help="This machine cannot see the storage.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check that this machine or a cluster has what a study needs."""
    from ..health import checkup

    found = checkup.doctor(
        study,
        overrides=overrides or (),
        storage=storage,
        address=address,
        cluster_only=cluster_only,
        notify=lambda line: typer.echo(line, err=as_json),
    )
    typer.echo(found.model_dump_json(indent=1) if as_json else f"\n{found.verdict}")
    raise typer.Exit(0 if found.ok else 1)


def examine(needs: str, checks: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    """What `doctor` runs on each machine. Without `checks`, it examines the whole cluster."""
    from ..health import examination
    from ..health.findings import Needs
    from ..health.nodes import examine_cluster

    asked = Needs.model_validate_json(needs)
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    if asked.offered_cores is not None:
        os.environ.pop("JAX_PLATFORMS", None)  # Set for a study without GPUs, it would hide them.
    each = (examination.examine(check, asked) for check in checks or ())
    for finding in each if checks else examine_cluster(asked):
        examination.emit(finding)
