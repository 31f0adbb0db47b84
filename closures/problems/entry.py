"""The `problem` entry of a study file, turned into a `Problem`."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import PositiveInt, ValidationError

from ..common.errors import InputError, explain, refuse_unknown
from ..common.files import Location, locate
from ..common.limits import check_limits, gibibytes
from ..physics.domain import Cells, PositiveFloat
from ..physics.equation import Equation
from ..physics.filters import Filter
from ..physics.walls import parse_boundary
from .defaults import stable_substeps, with_defaults
from .problem import SPLITS, Problem, Recipe, Size, Split

SCORE_KEYS = ["metric", "horizon", "stride", "lyapunov_exponent", "lyapunov_time", "form"]
SCORE_KEYS += ["long_runs", "long_run_steps"]


class _Generation(Recipe):
    cells: Cells
    filter: Filter = "cell-mean"
    stable_substeps: PositiveInt = 1
    dt: PositiveFloat
    snapshots: PositiveInt
    trajectories: dict[Split, PositiveInt]


_KEYS = [*_Generation.model_fields, *SCORE_KEYS]
_YIELD_TO_COEFFICIENTS = {"filter", "stable_substeps", "coarse_transient", *SCORE_KEYS[-2:]}
"""Equation files from before these keys may have given a coefficient such a name."""


def parse_problem(entry: str | Mapping[str, Any], folder: Path = Path()) -> Problem:
    """`ks`, `{equation: ks, length: 22}` or `{data: mine.parquet}`; paths start at `folder`."""
    given, path = _as_mapping(entry), data_file(entry, folder)
    try:
        problem = _stored(path, given, folder) if path else _generated(given, folder)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    check_scoring(problem)
    return problem


def check_scoring(problem: Problem) -> None:
    """Scoring holds an error for each step of each roll-out."""
    check_limits({"stride": problem.stride})
    check_limits({"scoring": problem.long_runs * (problem.long_run_steps or 0)})
    for split in SPLITS[1:]:
        room = problem.snapshots(split) - problem.horizon
        starts = math.ceil(room / (problem.stride or room))
        check_limits({"scoring": problem.size(split).trajectories * starts * problem.horizon})


def data_file(entry: str | Mapping[str, Any], folder: Path = Path()) -> Location | None:
    """The data set that the entry names, if it names one."""
    name = _as_mapping(entry).get("data")
    if name is None:
        return None
    return locate(name if "://" in str(name) else folder / Path(str(name)).expanduser())


def _as_mapping(entry: str | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(entry, str):
        return {"data" if entry.endswith(".parquet") else "equation": entry}
    if not isinstance(entry, Mapping) or not (entry.get("equation") or entry.get("data")):
        raise InputError("give an equation, such as `ks`, or a mapping with `equation` or `data`.")
    return {key: value for key, value in entry.items() if key != "data" or value}


def _refuse_booleans(values: Mapping[str, Any], prefix: str = "") -> None:
    """Pydantic would read them as 0 and 1."""
    for key, value in values.items():
        if isinstance(value, bool):
            raise InputError(f"{prefix}{key}: must not be {str(value).lower()}. Give its value.")
        if isinstance(value, Mapping):
            _refuse_booleans(value, f"{key}.")


def _equation(template: Any, given: Mapping[str, Any], folder: Path) -> Equation:
    if not isinstance(template, Equation):
        template = Equation.named(str(template), folder, length=1.0)
        for key in given.keys() & template.coefficients.keys() & {*_KEYS} - _YIELD_TO_COEFFICIENTS:
            raise InputError(f"{key}: this would also set the coefficient {key}. Rename that.")
    declared, stated = template.declarations, {**template.declarations.problem, **given}
    physical = ["length", "boundary", *declared.coefficients]
    refuse_unknown("key", stated, [*physical, *_KEYS])
    _check_axes(template, stated)
    switches = [key for key, default in declared.coefficients.items() if isinstance(default, bool)]
    _refuse_booleans({key: value for key, value in stated.items() if key not in switches})
    code = template.model_dump(exclude=set(physical))
    try:
        walls = parse_boundary(stated.get("boundary"), declared.variables.fields)
    except ValueError as error:
        raise (error if isinstance(error, ValidationError) else InputError(str(error))) from None
    own = _pick(stated, ["length"]) | _pick(given, physical) | {"boundary": walls}
    return Equation(**code | own)


def _generated(given: dict[str, Any], folder: Path) -> Problem:
    equation = _equation(given.pop("equation"), given, folder)
    values = with_defaults(equation, given)
    for key in equation.coefficients.keys() & _YIELD_TO_COEFFICIENTS:
        values.pop(key, None)
    if "filter" in values and equation.declarations.has_own_filter:
        raise InputError(f"filter: {equation.name} has its own, `fine_to_coarse`. Leave it out.")
    plan = _Generation(**_pick(values, _Generation.model_fields))
    domain, fine = equation.domain(plan.cells), equation.domain(plan.fine_cells, "fine_cells")
    longest = {"cells": max(domain.sizes, default=1), "fine_cells": max(fine.sizes, default=1)}
    check_limits(plan.model_dump() | longest | {"trajectories": max(plan.trajectories.values())})
    values_stored = 2 * sum(plan.trajectories.values()) * plan.snapshots * domain.size  # u, dudt
    check_limits({"data set": gibibytes(4 * values_stored)})
    kept = plan.snapshots - plan.transient
    if kept < 2:
        raise InputError(
            f"snapshots: {plan.snapshots} leaves under two after the transient of "
            f"{plan.transient}. Raise snapshots or lower transient."
        )
    sizes = {str(s): Size(trajectories=plan.trajectories[s], snapshots=kept) for s in SPLITS}
    recipe = Recipe(**plan.model_dump(include=set(Recipe.model_fields)))
    steps = plan.stable_substeps
    if "stable_substeps" not in given.keys() & values.keys():
        steps = stable_substeps(equation, steps, plan.dt, plan.cells)
    return Problem.model_validate(
        {"equation": equation, "cells": plan.cells, "dt": plan.dt, "recipe": recipe, **sizes}
        | {"filter": plan.filter, "horizon": kept - 1, "stable_substeps": steps}
        | _score_fields(values)
    )


def _check_axes(equation: Equation, stated: Mapping[str, Any]) -> None:
    """Before equal numbers are stored as one, which would fit any number of axes."""
    for key in stated.keys() & {"length", "cells", "fine_cells"}:
        if not equation.declarations.variables.dimensions and stated[key] not in ((), [], None):
            raise InputError(f"{key}: {equation.name} has no cells. Leave it out.")
        equation.along_axes(key, stated[key])


def _stored(path: Location, given: dict[str, Any], folder: Path) -> Problem:
    from .dataset import read_problem

    refuse_unknown("key", given, ["data", "equation", "transient", *SCORE_KEYS])
    _refuse_booleans(given)
    stored = read_problem(path)
    _check_equation(stored.equation, given.get("equation"), folder)
    fields = stored.model_dump(exclude={"scales"}) | {"skip": given.get("transient", 0)}
    if "lyapunov_exponent" in given:
        fields["lyapunov_time"] = None
    fields |= _score_fields(given)
    if "horizon" not in given and isinstance(fields["skip"], int):
        shortened = stored.model_copy(update={"skip": fields["skip"]})
        longest = min(shortened.snapshots("validation"), shortened.snapshots("test")) - 1
        fields["horizon"] = max(1, min(stored.horizon, longest))
    return Problem.model_validate(fields)


def _check_equation(stored: Equation, name: str | None, folder: Path) -> None:
    """Code inside a data file runs only if the study names the same code itself."""
    if name is None and stored.source is not None:
        raise InputError(
            f"these data carry the code of the equation {stored.name!r}, which is never run "
            f"from a data file. Name its file beside `data`, as `equation: {stored.name}.py`."
        )
    named = stored.code if name is None else Equation.named(str(name), folder, length=1.0).code
    if (named.source, named.imports) != (stored.code.source, stored.imports):
        raise InputError(
            f"equation: the data were made with another equation than {name}, or another "
            "version of its files. Name that one, or make the data again."
        )


def _score_fields(values: Mapping[str, Any]) -> dict[str, Any]:
    fields = _pick(values, SCORE_KEYS)
    if "lyapunov_exponent" in fields:
        fields["lyapunov_estimated"] = fields["lyapunov_exponent"] == "estimate"
        if fields["lyapunov_estimated"]:
            fields["lyapunov_exponent"] = None
    return fields


def _pick(values: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: values[key] for key in keys if key in values}
