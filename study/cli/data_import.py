"""The `data import` command."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ...closures.common.errors import InputError


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


_FILE, _MODEL, _SCORE = "Reading the file", "Equation", "Splits and score"


def import_data(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="NumPy, MATLAB, HDF5, JLD2, NetCDF, Parquet or CSV files."
        ),
    ],
    equation: Annotated[
        str,
        typer.Option(
            help="burgers, kdv, ks, shallow-water, kolmogorov, lorenz96, or a .py file of your own."
        ),
    ],
    cells: Annotated[
        str | None,
        typer.Option(metavar="N[,N]", help="Cells of the coarse grid. ODE systems need none."),
    ] = None,
    filter: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="cell-mean, spectral or gaussian."),
    ] = None,
    out: Annotated[
        str | None, typer.Option(help="The data set to write; by default FILE-CELLS.parquet, here.")
    ] = None,
    variable: Annotated[
        str | None, _option(_FILE, "NAME,...", "The arrays of the fields, in the equation's order.")
    ] = None,
    axes: Annotated[
        str | None, _option(_FILE, "stx", "Their axes: s trajectory, t time, c channel, x, y.")
    ] = None,
    channel: Annotated[
        str | None, _option(_FILE, "N,...", "The channel of each field, from 0.")
    ] = None,
    derivative: Annotated[
        str | None, _option(_FILE, "NAME,...", "The arrays of du/dt, or none to estimate it.")
    ] = None,
    x: Annotated[str | None, _option(_FILE, "NAME", "The vector of positions.", "--x")] = None,
    y: Annotated[str | None, _option(_FILE, "NAME", "The same along y.", "--y")] = None,
    t: Annotated[str | None, _option(_FILE, "NAME", "The vector of times.", "--t")] = None,
    length: Annotated[str | None, _option(_FILE, "L[,L]", "The domain's length.")] = None,
    dt: Annotated[float | None, _option(_FILE, "STEP", "The time between snapshots.")] = None,
    endpoint: Annotated[
        str | None, _option(_FILE, "repeated|distinct", "Whether the last point is the first.")
    ] = None,
    points: Annotated[
        str | None, _option(_FILE, "centres|nodes", "Whether points are cells' centres or edges.")
    ] = None,
    boundary: Annotated[
        str | None,
        _option(_MODEL, "WALLS", "As in a study file: dirichlet, or 'h: neumann, u: dirichlet'."),
    ] = None,
    coefficient: Annotated[
        list[str] | None, _option(_MODEL, "NAME=VALUE", "A known coefficient. Repeatable.")
    ] = None,
    substeps: Annotated[int | None, _option(_MODEL, "N", "Fewest solver steps a snapshot.")] = None,
    lyapunov_exponent: Annotated[
        str | None, _option(_MODEL, "VALUE", "A number, estimate or none.")
    ] = None,
    split: Annotated[
        str | None, _option(_SCORE, "70,15,15", "Shares for training, validation and test.")
    ] = None,
    split_by: Annotated[
        str | None, _option(_SCORE, "trajectory|time", "What is shared out.")
    ] = None,
    metric: Annotated[str | None, _option(_SCORE, "rmse|vpt", "The score.")] = None,
    horizon: Annotated[int | None, _option(_SCORE, "N", "Steps in a scored roll-out.")] = None,
    stride: Annotated[int | None, _option(_SCORE, "N", "Snapshots between their starts.")] = None,
) -> None:
    """Turn a simulation's output into a data set, and say what was concluded about it."""
    from ...closures.data import importer

    options: dict[str, Any] = context.params | {
        "out": out
        or f"{files[0].stem}-{'x'.join(re.findall('[0-9]+', cells or '')) or 'data'}.parquet",
        "boundary": boundary and _boundary(boundary),
        "coefficients": _coefficients(coefficient or []),
        "split": split.split(",") if split else None,
    }
    del options["coefficient"]
    with _progress() as progress:
        imported = importer.import_data(progress=progress, **options)
    width = max(map(len, imported.conclusions))
    for topic, conclusion in imported.conclusions.items():
        print(f"{topic:{width}}  {_printable(conclusion)}")
    for warning in imported.warnings:
        print(f"warning: {_printable(warning)}", file=sys.stderr)
    own_equation = f", equation: {_yaml(equation)}" if imported.problem.equation.source else ""
    print(f"Wrote {imported.path}")
    print(f"In a study file: problem: {{data: {_yaml(out or imported.path.name)}{own_equation}}}")


def _coefficients(pairs: list[str]) -> dict[str, float]:
    values = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            raise InputError(
                f"--coefficient {pair}: give a name and a number, as in viscosity=0.01."
            ) from None
    return values


def _boundary(text: str) -> Any:
    """YAML, whose outer braces may be left out."""
    import yaml

    text = re.sub(r"\s*[:=]\s*", ": ", text.strip())
    try:
        return yaml.safe_load(f"{{{text}}}" if ":" in text and text[0] != "{" else text)
    except yaml.YAMLError:
        return text  # Refused later, with the forms that are known.


def _yaml(path: str) -> str:
    return path if re.fullmatch(r"[\w./-]+", path) else json.dumps(path, ensure_ascii=False)


def _printable(text: str) -> str:
    """Names come from the user's file, and must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)


@contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. In a log, a line for each stage and every two seconds."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    last_line, last_stage = time.monotonic(), ""
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Opening", total=None)

        def show(stage: str, done: int, total: int) -> None:
            nonlocal last_line, last_stage
            bar.update(task, description=stage, completed=done, total=total)
            if not console.is_terminal and (
                stage != last_stage or time.monotonic() > last_line + 2
            ):
                last_line, last_stage = time.monotonic(), stage
                print(f"{stage}: {done / total:.0%}" if done else stage, file=sys.stderr)

        yield show
