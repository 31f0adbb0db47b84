"""The commands that use a model, and `data generate`."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...analysis.ceiling import REMEDY
from ...analysis.metrics import METRICS
from ...closures.common.errors import InputError
from ...closures.common.files import output_file, publishing
from ..monitoring.text import table
from .options import DEFAULT_STORAGE, JsonOption, SetProblemOption, StorageOption, TrustOption

if TYPE_CHECKING:
    from ..evaluation.model_score import Evaluation, StepScore

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model folder, or a URI such as models:/NAME@best.")
]
_ORIGINS = {
    "study": "These are the study's own test data, in {}.",
    "regenerated": "The study's test data were made again, in {}. If the equation is chaotic, "
    "another processor may give other trajectories, and so another score than the study's.",
    "default": "The data are the equation's default set, {}. The study's score may differ.",
    "given": "The data and their horizon are those of {}. The study's score may differ.",
}


def predict(
    model: ModelArgument,
    initial: Annotated[Path, typer.Option(help="A .npy or CSV file of one state, or of several.")],
    steps: Annotated[int, typer.Option(help="Snapshots to predict.")],
    out: Annotated[str, typer.Option(help="The .npy file for (trajectory, steps + 1, *state).")],
    time: Annotated[
        float | None,
        typer.Option(help="The initial time, for a forcing. Default: a CSV's column t, or 0."),
    ] = None,
    trust_code: TrustOption = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Roll a model out from initial states."""
    import numpy as np

    from ...closures.data.initial_states import read_initial_states
    from ..tracking.pull import load_model

    target = output_file(out)
    if target.suffix.lower() == ".csv":
        raise InputError(
            f"--out {out}: a prediction is written as a NumPy array. Name a .npy file."
        )
    loaded = load_model(model, storage, trust_code)
    start = read_initial_states(initial, loaded.card.domain)
    states = loaded.predict(start.u, steps, t=start.t if time is None else time)
    with publishing(target) as stream:
        np.save(stream, states, allow_pickle=False)
    typer.echo(f"Wrote {out}, of shape {states.shape}.")
    last = states.reshape(-1, steps + 1, loaded.card.domain.size)[:, -1]
    if lost := int((~np.isfinite(last).all(axis=-1)).sum()):
        warn(f"Warning: {lost} of the {len(last)} roll-outs blew up, and end in NaN or infinity.")


def evaluate(
    model: ModelArgument,
    data: Annotated[
        str | None, typer.Option(help="A data set. Default: that of the model's study.")
    ] = None,
    substeps: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N,...", help="Solver steps between snapshots to compare with the model's own."
        ),
    ] = None,
    as_json: JsonOption = False,
    trust_code: TrustOption = False,
    storage: StorageOption = DEFAULT_STORAGE,
) -> None:
    """Score a model on test data, with a 95% interval."""
    from .. import api
    from ..monitoring.status import finite

    words = [word.strip() for given in substeps or () for word in given.split(",")]
    counts: Any = [int(word) if word.isdecimal() else word for word in words]
    found = api.evaluate(
        model, data, substeps=counts, storage=storage, trust_code=trust_code, notify=warn
    )
    if as_json:
        typer.echo(json.dumps(finite(asdict(found)), indent=2))
        return
    name = METRICS[found.metric].name
    text = f"{name[0].upper()}{name[1:]} {found.score:.4g} {found.unit}".rstrip()
    if found.low is not None:
        text += f" (95% interval {_interval(found)})"
    if found.substeps != found.own_substeps:
        text += f" with substeps={found.substeps},"
    text += f" over {found.rollouts} roll-outs of {found.steps} steps"
    text += f" from {found.trajectories} test trajectories"
    typer.echo(text + (f", {found.censored} censored." if found.censored else "."))
    if found.censored:
        state = "at its ceiling, and so " * found.at_ceiling
        warn(
            f"Warning: this {name} is {state}a lower bound, as censored roll-outs were still valid "
            f"at the horizon. {REMEDY} --data takes its data set."
        )
    if substeps:
        typer.echo(f"\n{_substeps_table(found)}\n")
    typer.echo(_ORIGINS[found.origin].format(found.data))


def _interval(found: Evaluation | StepScore) -> str:
    return "" if found.low is None else f"{found.low:z.4g} to {found.high:.4g}"


def _substeps_table(found: Evaluation) -> str:
    rows = [("substeps", "time step", METRICS[found.metric].name, "95% interval", "")]
    for each in found.by_substeps:
        notes = ["the model's own"] * (each.substeps == found.own_substeps)
        notes += [f"{each.censored} censored"] * bool(each.censored)
        numbers = f"{each.substeps}", f"{each.time_step:.4g}", f"{each.score:.4g}"
        rows.append((*numbers, _interval(each), ", ".join(notes)))
    return table(rows)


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
