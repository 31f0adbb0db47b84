"""The defaults of an equation's file, fitted to the values that a study gives."""

import math
from collections.abc import Mapping
from typing import Any

from ..common.limits import check_limits
from ..physics.domain import Cells, per_axis
from ..physics.equation import Equation

_TRAJECTORIES = {"train": 64, "validation": 32, "test": 32}


def with_defaults(equation: Equation, given: Mapping[str, Any]) -> dict[str, Any]:
    """The values are not validated yet, so a bad one is left for validation to name."""
    own = equation.declarations.problem
    values = {**_implied(equation, {**own, **given}), **_still_valid(equation, given), **given}
    if isinstance(values.get("trajectories", {}), Mapping):
        counts = _TRAJECTORIES | own.get("trajectories", {})
        values["trajectories"] = counts | dict(given.get("trajectories", {}))
    return values


def stable_substeps(equation: Equation, steps: int, dt: float, cells: Cells) -> int:
    """On this grid, where `steps` are stable on the file's own."""
    declared = equation.declarations
    own = {"dt": dt} | ({"cells": cells, "length": equation.length} if declared.has_grid else {})
    defaults = {key: declared.problem.get(key, value) for key, value in own.items()}
    return _steps_like(defaults | {"steps": steps}, own, "steps", "cells")


def _implied(equation: Equation, stated: Mapping[str, Any]) -> dict[str, Any]:
    """Defaults that follow from the kind of equation."""
    declared, implied = equation.declarations, dict[str, Any]()
    if not declared.variables.dimensions:
        implied["cells"] = ()
    if not declared.has_grid:
        implied["form"] = "source"
    if (declared.has_own_filter or not declared.has_grid) and "cells" in {*implied, *stated}:
        implied["fine_cells"] = stated.get("cells", ())
    return implied


def _still_valid(equation: Equation, given: Mapping[str, Any]) -> dict[str, Any]:
    """The file's defaults, less those that were measured for other values than the given."""
    declared = equation.declarations
    defaults = dict(declared.problem)
    axes = max(1, declared.variables.dimensions)  # `cells: 64` and `cells: [64, 64]` are alike.
    changed = {
        key for key, value in (defaults | declared.coefficients).items()
        if per_axis(given.get(key, value), axes) != per_axis(value, axes)
    }  # fmt: skip
    other_physics = changed & {"length", *declared.coefficients}
    boundary = defaults.get("boundary", "periodic")
    if given.get("boundary", boundary) != boundary:
        other_physics.add("boundary")
    if declared.has_fine_model and "fine_substeps" in defaults:
        # Its unseen scales may be chaotic, and then no two step sizes ever agree.
        defaults["fine_substeps"] = _steps_like(defaults, given, "fine_substeps", "fine_cells")
    elif other_physics or changed & {"dt", "fine_cells"}:
        defaults.pop("fine_substeps", None)
    if "coarse_transient" in defaults and type(given.get("transient")) is int:
        on_fine_grid = defaults.get("transient", 0) - defaults["coarse_transient"]
        defaults["coarse_transient"] = max(0, given["transient"] - on_fine_grid)
    counts = [{**defaults, **given}.get(key, 0) for key in ("snapshots", "transient", "horizon")]
    if all(type(n) is int for n in counts) and counts[0] - counts[1] <= counts[2] and changed:
        defaults.pop("horizon", None)
    if other_physics or "lyapunov_exponent" in changed:
        defaults.pop("lyapunov_time", None)
    if other_physics and "lyapunov_exponent" in defaults:
        defaults["lyapunov_exponent"] = "estimate"
    return defaults


def _steps_like(
    defaults: Mapping[str, Any], given: Mapping[str, Any], steps: str, cells: str
) -> int:
    """Enough steps to keep the Courant number that the equation's own defaults have."""

    def courant(values: Mapping[str, Any]) -> float:
        counts, lengths = (per_axis(values.get(key, 1), 2) for key in (cells, "length"))
        return float(values["dt"]) * max(
            map(lambda n, size: float(n) / float(size), counts, lengths)
        )

    try:
        needed = round(
            defaults[steps] * courant({**defaults, **given}) / courant({**given, **defaults}), 6
        )
    except (TypeError, ValueError, KeyError, ArithmeticError):  # Validation names the bad value.
        return defaults[steps]
    check_limits({"stable substeps": needed})
    return math.ceil(needed) if needed > 0 else defaults[steps]
