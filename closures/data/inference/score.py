"""The score that suits imported data, and their Lyapunov exponent."""

import math
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...metrics.lyapunov import PAIRS, estimate_exponent
from ...physics.equation import Equation
from ..readers.findings import Findings
from .coarsen import coarsen
from .fine_data import FineData
from .options import Options
from .splits import Part, Splits
from .stability import Stability

VPT_MIN_DURATION = 10
"""Lyapunov times that held-out data must last. In fewer, good models are all still valid."""
_BLOCK_HORIZON = 10
_MAX_STARTS = 256
_RESOLVING_CELLS = 256
_MAX_SUBSTEPS = 16


def choose_exponent(
    equation: Equation, fine: FineData, train: Part, options: Options, findings: Findings
) -> dict[str, Any]:
    """`Problem`'s fields. Unless told, it is estimated where the equation can be chaotic."""
    given = options.lyapunov_exponent
    if isinstance(given, float):
        findings.conclude("Lyapunov exponent", f"{given:g} (given)")
        return {"lyapunov_exponent": given}
    expected = "lyapunov_exponent" in equation.declarations.problem or options.metric == "vpt"
    if given == "none" or not (given or expected):
        return {}
    exponent = float(f"{_estimate(equation, fine, train, options.cells):.3g}")
    if math.isnan(exponent):
        findings.warn(
            "the Lyapunov exponent could not be estimated, because the equation blows up from "
            "these states. If the data are chaotic, give --lyapunov-exponent."
        )
        return {}
    findings.conclude("Lyapunov exponent", f"{exponent or 'none, not chaotic'} (estimated)")
    return {"lyapunov_exponent": exponent, "lyapunov_estimated": True} if exponent > 0 else {}


def _estimate(equation: Equation, fine: FineData, train: Part, cells: int) -> float:
    """On a grid and with a step that suit the dynamics, whatever the data set's own are."""
    cells = min(fine.points, max(cells, _RESOLVING_CELLS))
    numbers = np.linspace(0, len(train.trajectories), PAIRS, endpoint=False).astype(int)
    starts = np.linspace(len(train.snapshots) / 2 - 1, len(train.snapshots) - 2, PAIRS).astype(int)
    pairs = [
        fine.read(train.trajectories[number : number + 1], train.snapshots[start : start + 2])
        for number, start in zip(numbers, starts, strict=True)
    ]
    states, later = coarsen(np.concatenate(pairs), cells).swapaxes(0, 1)
    # The estimate runs for a fixed number of steps, so each should change the state by a tenth.
    change = np.std(later - states) / (np.std(states) or 1)
    dt = fine.dt * float(np.clip(0.1 / (change or 1), 1, 100))
    form = equation.discretisations[0]
    substeps, holds = Stability(equation, form, dt, states).substeps(64)
    if not holds:
        return math.nan
    dt *= min(1, _MAX_SUBSTEPS / substeps)
    return estimate_exponent(equation, cells, dt, min(substeps, _MAX_SUBSTEPS), states)


def choose_score(
    splits: Splits, dt: float, exponent: float | None, options: Options, findings: Findings
) -> dict[str, Any]:
    """`Problem`'s fields: VPT for long chaotic data; else RMSE, for as long as it means much."""
    longest = splits.longest_horizon
    lyapunov_steps = math.ceil(1 / (exponent * dt)) if exponent else math.inf
    long_enough = (options.horizon or longest) >= VPT_MIN_DURATION * lyapunov_steps
    metric = options.metric or ("vpt" if long_enough else "rmse")
    if metric == "vpt" and not exponent:
        raise InputError(
            "--metric vpt is measured in Lyapunov times, and these data have none. "
            "Give --lyapunov-exponent a number, or use --metric rmse."
        )
    if splits.by == "trajectory":
        # Past a Lyapunov time, the RMSE of any model tends to that of two unrelated states.
        horizon = longest if metric == "vpt" else min(longest, lyapunov_steps)
    else:
        horizon = min(
            longest, 2 * VPT_MIN_DURATION * lyapunov_steps if metric == "vpt" else _BLOCK_HORIZON
        )
    horizon, stride = options.horizon or int(horizon), options.stride
    if stride is None and (splits.by == "time" or (exponent and metric == "rmse")):
        starts = (longest + 1 - horizon) * len(splits.parts[-1].trajectories)
        stride = math.ceil(starts / _MAX_STARTS)
    origin = {None: "each trajectory's start", 1: "every snapshot"}.get(stride)
    findings.conclude(
        "score", f"{metric} over {horizon} steps, from {origin or f'one snapshot in {stride}'}"
    )
    return {"metric": metric, "horizon": horizon, "stride": stride}
