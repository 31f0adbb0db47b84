"""The commands `report`, `diagnose` and `data show`."""

from pathlib import PurePath
from typing import Annotated

import typer

from .models import warn
from .options import DEFAULT_STORAGE, NameArgument, SetProblemOption, StorageOption


def report(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="One study, or several.")],
    out: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Where to write, if not on the storage.")
    ] = None,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Rebuild tables and figures, also of unfinished studies, and print the page's path."""
    from ..evaluation import rollouts

    typer.echo(rollouts.report(*names, storage=storage, out=out))


def diagnose(
    name: NameArgument,
    n_t: Annotated[
        list[int] | None,
        typer.Option(help="A window's steps. Repeatable. Default: 1, 4, 24, 144; in 2-D 1, 4, 16."),
    ] = None,
    rtol: Annotated[
        list[float] | None,
        typer.Option(help="An adjoint tolerance. Repeatable; by default 1e-3, 1e-4 and 1e-5."),
    ] = None,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Add error bounds and gradient errors to a study's report. This takes minutes."""
    from ..evaluation import diagnostics

    typer.echo(diagnostics.diagnose(name, storage=storage, n_t=n_t, rtol=rtol, notify=warn))


def data_show(
    source: Annotated[
        str,
        typer.Argument(metavar="DATA", help="A data set's Parquet file, an equation or a study."),
    ],
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="PNG or PDF; by default DATA-solutions.png.")
    ] = None,
    split: Annotated[str, typer.Option(help="train, validation or test.")] = "test",
    trajectory: Annotated[int, typer.Option(help="Its place in that split, from 0.")] = 0,
    overrides: SetProblemOption = None,
    trust_code: Annotated[
        bool, typer.Option("--trust-code", help="Run the equation's code that the data carry.")
    ] = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Describe a data set, and draw its fine, filtered and coarse solutions."""
    from ..evaluation.data_show import show_data

    out = out or f"{PurePath(source).stem}-solutions.png"
    show_data(
        source,
        out,
        split=split,
        trajectory=trajectory,
        overrides=overrides or (),
        trust_code=trust_code,
        storage=storage,
        notify=typer.echo,
    )
    typer.echo(out)
