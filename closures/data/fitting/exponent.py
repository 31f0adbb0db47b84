"""The Lyapunov exponent of imported data."""

import math
from typing import Any

import numpy as np

from ...metrics.lyapunov import PAIRS, PAIRS_IN_2D, estimate_exponent
from ...physics.equation import Equation
from ..inference.coarsen import filtered
from ..inference.fine_data import FineData
from ..inference.options import Options
from ..inference.score import scores_in_own_time
from ..inference.splits import Part
from ..readers.findings import Findings
from .stability import Stability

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
    expected = "lyapunov_exponent" in equation.declarations.problem or (
        options.metric == "vpt" and not scores_in_own_time(equation)
    )
    if given == "none" or not (given or expected):
        return {}
    exponent = float(f"{_estimate(equation, fine, train, options):.3g}")
    if math.isnan(exponent):
        findings.warn(
            "the Lyapunov exponent could not be estimated, because the equation blows up from "
            "these states. If the data are chaotic, give --lyapunov-exponent."
        )
        return {}
    findings.conclude("Lyapunov exponent", f"{exponent or 'none, not chaotic'} (estimated)")
    return {"lyapunov_exponent": exponent, "lyapunov_estimated": True} if exponent > 0 else {}


def _estimate(equation: Equation, fine: FineData, train: Part, options: Options) -> float:
    """On a grid and with a step that suit the dynamics, whatever the data set's own are."""
    cells, count = options.coarse_cells(fine.points), PAIRS_IN_2D
    if fine.domain.dimensions < 2:
        cells, count = cells and min(fine.points, max(cells, _RESOLVING_CELLS)), PAIRS
    numbers = np.linspace(0, len(train.trajectories), count, endpoint=False).astype(int)
    starts = np.linspace(len(train.snapshots) / 2 - 1, len(train.snapshots) - 2, count).astype(int)
    pairs = [
        fine.read(train.trajectories[number : number + 1], train.snapshots[start : start + 2])
        for number, start in zip(numbers, starts, strict=True)
    ]
    domain = equation.domain(cells)
    states, later = filtered(np.concatenate(pairs), domain, "cell-mean").swapaxes(0, 1)
    # The estimate runs for a fixed number of steps, so each should change the state by a tenth.
    change = max(
        np.std(b - a) / (np.std(a) or 1)
        for a, b in zip(*map(domain.split, (states, later)), strict=True)
    )
    dt = fine.dt * float(np.clip(0.1 / (change or 1), 1, 100))
    form = equation.discretisations[0]
    substeps, holds = Stability(equation, form, cells, dt, states).substeps(64)
    if not holds:
        return math.nan
    dt *= min(1, _MAX_SUBSTEPS / substeps)
    return estimate_exponent(equation, cells, dt, min(substeps, _MAX_SUBSTEPS), states)
