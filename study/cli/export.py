"""The command that takes a closure into another program."""

from typing import Annotated

import typer

from .models import ModelArgument, warn
from .options import DEFAULT_STORAGE, StorageOption, TrustOption


def export(
    model: ModelArgument,
    format: Annotated[
        str | None,
        typer.Option(metavar="onnx|c|fortran", help="Default: that of the suffix of --out."),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Default: closure.onnx, closure.c or closure.f90."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
    trust_code: TrustOption = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Write a model's closure as ONNX, C or Fortran, for your own solver."""
    from ..evaluation import exports

    done = exports.export(
        model, out, format=format, force=force, storage=storage, trust_code=trust_code, notify=warn
    )
    typer.echo(f"Wrote {' and '.join(map(str, done.files))}.")
    (warn if done.difference is None else typer.echo)(done.check)
