"""The commands that use a model, and `data generate`."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from tokenize import TokenError
from typing import TYPE_CHECKING, Annotated

import typer

from ...analysis.ceiling import REMEDY
from ...closures.common.errors import InputError
from ...closures.common.files import output_file, publishing
from ...closures.common.text import read_head
from .options import DEFAULT_STORAGE, JsonOption, SetProblemOption, StorageOption, TrustOption

if TYPE_CHECKING:
    from numpy.typing import NDArray

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model folder, or a URI such as models:/NAME@best.")
]


def predict(
    model: ModelArgument,
    initial: Annotated[Path, typer.Option(help="A .npy file of shape (trajectory, cell).")],
    steps: Annotated[int, typer.Option(help="Snapshots to predict.")],
    out: Annotated[str, typer.Option(help="The .npy file for (trajectory, steps + 1, cell).")],
    trust_code: TrustOption = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Roll a model out from initial states."""
    import numpy as np

    from .. import api

    target = output_file(out)
    states = api.predict(model, _read_array(initial), steps, storage=storage, trust_code=trust_code)
    with publishing(target) as stream:
        np.save(stream, states, allow_pickle=False)
    typer.echo(f"Wrote {out}, of shape {states.shape}.")
    if lost := int((~np.isfinite(states[:, -1]).all(axis=-1)).sum()):
        warn(f"Warning: {lost} of the {len(states)} roll-outs blew up, and end in NaN or infinity.")


def _read_array(path: Path) -> NDArray:
    import numpy as np

    remedy = "Save the initial states with numpy.save."
    if not read_head(path).startswith(np.lib.format.MAGIC_PREFIX):
        raise InputError(f"--initial {path} is not a .npy file. {remedy}")
    try:  # Mapped, so that a damaged header cannot ask for more memory than the file holds.
        array = np.lib.format.open_memmap(path, "r")
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"--initial {path} is no whole array ({error}). {remedy}") from None
    if path.stat().st_size > array.offset + array.nbytes:
        raise InputError(
            f"--initial {path} goes on after its first array: it holds several, or is damaged. "
            "Save one array, with numpy.save."
        )
    return np.asarray(array)


def evaluate(
    model: ModelArgument,
    data: Annotated[
        str | None, typer.Option(help="A data set. Default: the equation's generated one.")
    ] = None,
    as_json: JsonOption = False,
    trust_code: TrustOption = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Score a model on test data, with a 95% interval."""
    from .. import api
    from ..monitoring.status import finite

    found = api.evaluate(model, data, storage=storage, trust_code=trust_code, notify=warn)
    if as_json:
        typer.echo(json.dumps(finite(asdict(found)), indent=2))
        return
    unit = " Lyapunov times" if found.metric == "vpt" else ""
    text = f"{found.metric.upper()} {found.score:.4g}{unit}"
    if found.low is not None:
        text += f" (95% interval {found.low:z.4g} to {found.high:.4g})"
    text += f" over {found.rollouts} roll-outs of {found.steps} steps"
    text += f" from {found.trajectories} test trajectories"
    typer.echo(text + (f", {found.censored} censored." if found.censored else "."))
    if found.censored:
        state = "at its ceiling, and so " * found.at_ceiling
        warn(
            f"Warning: this VPT is {state}a lower bound, as censored roll-outs were still valid "
            f"at the horizon. {REMEDY} --data takes its data set."
        )
    if data is None:
        typer.echo(f"The data are the equation's default set, {found.data}. --data names another.")


def data_generate(
    problem: Annotated[
        str,
        typer.Argument(
            metavar="PROBLEM", help="An equation (ks, burgers, kdv, FILE.py), or a study."
        ),
    ],
    out: Annotated[str | None, typer.Option(help="Also copy it to this Parquet file.")] = None,
    overrides: SetProblemOption = None,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Generate a data set into the storage, and print its path."""
    from .. import api

    typer.echo(
        api.generate_data(problem, out, overrides=overrides or (), storage=storage, notify=warn)
    )


def warn(line: str) -> None:
    typer.echo(line, err=True)
