"""The score that suits imported data."""

import math
from typing import Any

from ...common.errors import InputError
from ...physics.equation import FEWEST_CELLS, Equation
from ..readers.findings import Findings
from .options import Options
from .splits import Splits

VPT_MIN_DURATION = 10
"""Lyapunov times that held-out data must last. In fewer, good models are all still valid."""
_BLOCK_HORIZON = 10
_MAX_STARTS, _MAX_STARTS_IN_2D = 256, 16


def own_defaults(equation: Equation) -> dict[str, Any]:
    """Its `PROBLEM`. A periodic scalar's is left aside, so that its data sets stay as they were."""
    declared = equation.declarations
    if equation.domain(FEWEST_CELLS).is_periodic_scalar:
        return {}
    stated = {k: v for k, v in declared.problem.items() if k not in declared.coefficients}
    return stated if declared.has_grid else {"form": "source"} | stated


def scores_in_own_time(equation: Equation) -> bool:
    """Whether it declares a valid time as its score, and needs no Lyapunov exponent for that."""
    own = own_defaults(equation)
    return own.get("metric") in ("vpt", "correlation") and "lyapunov_exponent" not in own


def choose_score(
    equation: Equation,
    splits: Splits,
    dt: float,
    exponent: float | None,
    options: Options,
    findings: Findings,
) -> dict[str, Any]:
    """`Problem`'s fields: a valid time for long chaotic data; else RMSE, while it means much."""
    longest, metric = splits.longest_horizon, "vpt"
    # Past this, the RMSE of any model tends to that of two unrelated states.
    lyapunov_steps = math.ceil(1 / (exponent * dt)) if exponent else math.inf
    in_own_time = scores_in_own_time(equation)
    if in_own_time:
        metric = own_defaults(equation)["metric"]
    if in_own_time and not exponent:  # As if its own horizon were twice the least duration.
        lyapunov_steps = _own_duration(equation, longest * dt) / dt / (2 * VPT_MIN_DURATION)
    long_enough = (options.horizon or longest) >= VPT_MIN_DURATION * lyapunov_steps
    metric = options.metric or (metric if long_enough else "rmse")
    if metric == "vpt" and not (exponent or in_own_time):
        raise InputError(
            "--metric vpt is measured in Lyapunov times, and these data have none. "
            "Give --lyapunov-exponent a number, or use --metric rmse."
        )
    whole = splits.by == "trajectory"
    if metric == "rmse":
        horizon = lyapunov_steps if whole else _BLOCK_HORIZON
    else:
        horizon = longest if whole and not in_own_time else 2 * VPT_MIN_DURATION * lyapunov_steps
    horizon = options.horizon or max(1, round(min(horizon, longest)))
    stride = options.stride
    if stride is None and (
        not whole or (horizon < longest and in_own_time) or (exponent and metric == "rmse")
    ):
        starts = (longest + 1 - horizon) * len(splits.parts[-1].trajectories)
        in_2d = equation.declarations.variables.dimensions == 2
        stride = math.ceil(starts / (_MAX_STARTS_IN_2D if in_2d else _MAX_STARTS))
    origin = {None: "each trajectory's start", 1: "every snapshot"}.get(stride)
    findings.conclude(
        "score", f"{metric} over {horizon} steps, from {origin or f'one snapshot in {stride}'}"
    )
    return {"metric": metric, "horizon": horizon, "stride": stride}


def _own_duration(equation: Equation, otherwise: float) -> float:
    """The time that a scored roll-out lasts in the equation's own problem."""
    own = own_defaults(equation)
    steps = own.get("horizon") or own.get("snapshots", 1) - own.get("transient", 0) - 1
    return steps * own.get("dt", 0) or otherwise
