"""The `problem` entry of a study file, turned into a `Problem`."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import PositiveInt, ValidationError

from ..common.errors import InputError, explain, refuse_unknown
from ..common.files import Location, locate
from ..common.limits import check_limits, gibibytes
from ..physics.equation import Equation, PositiveFloat
from .problem import SPLITS, Problem, Recipe, Size, Split

SCORE_KEYS = ["metric", "horizon", "stride", "lyapunov_exponent", "lyapunov_time", "form"]


class _Generation(Recipe):
    cells: PositiveInt
    dt: PositiveFloat
    snapshots: PositiveInt
    trajectories: dict[Split, PositiveInt]


_KEYS = [*_Generation.model_fields, *SCORE_KEYS]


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


def _generated(given: dict[str, Any], folder: Path) -> Problem:
    template = given.pop("equation")
    if not isinstance(template, Equation):
        template = Equation.named(str(template), folder, length=1.0)
        for key in given.keys() & template.coefficients.keys() & set(_KEYS):
            raise InputError(f"{key}: this would also set the coefficient {key}. Rename that.")
    declared, stated = template.declarations, template.declarations.problem | given
    physical = ["length", *declared.coefficients]
    refuse_unknown("key", stated, [*physical, *_KEYS])
    switches = [key for key, default in declared.coefficients.items() if isinstance(default, bool)]
    _refuse_booleans({key: value for key, value in stated.items() if key not in switches})
    code = template.model_dump(exclude=set(physical))
    equation = Equation(**code | _pick(stated, ["length"]) | _pick(given, physical))

    values = _still_valid_defaults(equation, given) | given
    if isinstance(values.get("trajectories", {}), Mapping):
        counts = {"train": 64, "validation": 32, "test": 32}
        values["trajectories"] = (
            counts | declared.problem.get("trajectories", {}) | dict(given.get("trajectories", {}))
        )
    plan = _Generation(**_pick(values, _Generation.model_fields))
    check_limits(plan.model_dump() | {"trajectories": max(plan.trajectories.values())})
    values_stored = 2 * sum(plan.trajectories.values()) * plan.snapshots * plan.cells  # u, dudt
    check_limits({"data set": gibibytes(4 * values_stored)})
    kept = plan.snapshots - plan.transient
    if kept < 2:
        raise InputError(
            f"snapshots: {plan.snapshots} leaves under two after the transient of "
            f"{plan.transient}. Raise snapshots or lower transient."
        )
    sizes = {str(s): Size(trajectories=plan.trajectories[s], snapshots=kept) for s in SPLITS}
    recipe = Recipe(**plan.model_dump(include=set(Recipe.model_fields)))
    return Problem.model_validate(
        {"equation": equation, "cells": plan.cells, "dt": plan.dt, "recipe": recipe, **sizes}
        | {"stable_substeps": _stable_substeps(equation, plan), "horizon": kept - 1}
        | _score_fields(values)
    )


def _still_valid_defaults(equation: Equation, given: Mapping[str, Any]) -> dict[str, Any]:
    """The file's defaults, less those that were measured for other values than the given."""
    declared = equation.declarations
    defaults = dict(declared.problem)
    changed = {
        key for key, value in (defaults | declared.coefficients).items()
        if given.get(key, value) != value
    }  # fmt: skip
    other_physics = changed & {"length", *declared.coefficients}
    if other_physics or changed & {"dt", "fine_cells"}:
        defaults.pop("fine_substeps", None)
    if other_physics or "lyapunov_exponent" in changed:
        defaults.pop("lyapunov_time", None)
    if other_physics and "lyapunov_exponent" in defaults:
        defaults["lyapunov_exponent"] = "estimate"
    return defaults


def _stable_substeps(equation: Equation, plan: _Generation) -> int:
    """Enough steps to keep the Courant number that the equation's own defaults have."""
    default = equation.declarations.problem
    reference = float(default.get("dt", plan.dt)) * float(default.get("cells", plan.cells))
    reference /= float(default.get("length", equation.length))
    steps = round(plan.dt * plan.cells / equation.length / reference, 6)
    check_limits({"stable substeps": steps})
    return math.ceil(steps)


def _stored(path: Location, given: dict[str, Any], folder: Path) -> Problem:
    from .dataset import read_problem

    refuse_unknown("key", given, ["data", "equation", "transient", *SCORE_KEYS])
    _refuse_booleans(given)
    stored = read_problem(path)
    _check_equation(stored.equation, given.get("equation"), folder)
    fields = stored.model_dump() | {"skip": given.get("transient", 0)}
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
