"""The published results that ours are set beside.

They are from Melchers, Crommelin, Koren, Menkovski and Sanderse, "Comparison of neural closure
models for discretised PDEs": its two results tables, and the numbers behind its N_t figure, which
are in its LaTeX source.
"""

import polars as pl

from ..closures.problems.entry import parse_problem
from ..closures.problems.problem import Problem

CREDIT = (
    "Melchers, Crommelin, Koren, Menkovski and Sanderse, "
    "Comparison of neural closure models for discretised PDEs"
)
TRAINING_TRAJECTORIES = {"burgers": 96, "ks": 80}

_FV = "finite-volume"
_ROW = {
    "method": pl.String,
    "n_t": pl.Int64,
    "c": pl.Float64,
    "paper_discretisation": pl.String,
    "paper_epochs": pl.Int64,
}
_VPT_ROW = _ROW | dict.fromkeys(["paper_min", "paper_avg", "paper_max"], pl.Float64)

BURGERS = pl.DataFrame(
    [
        ("none", None, None, _FV, None, 0.104),
        ("derivative", None, None, _FV, 10_000, 2.67),
        ("disc-opt", 64, 0.0, _FV, 20_000, 0.0264),
        ("opt-disc", 64, 0.0, _FV, 20_000, 0.0312),
    ],
    _ROW | {"paper_rmse": pl.Float64},
    orient="row",
)

KS = pl.DataFrame(
    [
        ("none", None, None, _FV, None, 1.17, 1.93, 3.00),
        ("derivative", None, None, _FV, 1000, 4.17, 5.36, 7.54),
        ("opt-disc", 24, 0.0, _FV, 1000, 4.08, 5.84, 8.29),
        ("opt-disc", 144, 0.0, _FV, 100, 2.38, 3.38, 4.67),
        ("opt-disc", 144, 0.5, _FV, 100, 2.42, 4.20, 5.38),
        ("opt-disc", 144, 1.0, _FV, 100, 2.96, 4.38, 6.29),
        ("opt-disc", 144, 1.5, _FV, 100, 3.29, 4.58, 5.88),
        ("opt-disc", 144, 2.0, _FV, 100, 2.71, 4.29, 5.75),
        ("disc-opt", 30, 0.0, "spectral", 5000, 4.92, 7.10, 9.12),
        ("disc-opt", 120, 0.0, "spectral", 5000, 4.12, 5.33, 7.38),
    ],
    _VPT_ROW,
    orient="row",
)

_MIN_AVG_MAX_BY_N_T = {  # After 1000 and after 5000 epochs.
    1: ((4.42, 6.00, 7.96), (4.62, 6.10, 7.92)),
    2: ((5.17, 6.42, 7.92), (5.12, 6.70, 8.96)),
    4: ((5.04, 6.55, 8.33), (4.62, 6.63, 8.42)),
    8: ((4.58, 6.47, 8.29), (4.38, 6.18, 7.42)),
    15: ((5.04, 6.35, 8.38), (4.88, 6.95, 8.54)),
    30: ((4.38, 6.32, 8.79), (4.92, 7.10, 9.12)),
    60: ((3.62, 4.97, 6.83), (3.62, 5.01, 6.25)),
    90: ((3.67, 5.07, 7.17), (4.38, 5.42, 6.88)),
    100: ((2.79, 4.18, 5.46), (3.54, 5.05, 8.71)),
    110: ((3.42, 4.38, 5.42), (3.54, 5.00, 6.29)),
    120: ((0.25, 0.28, 0.33), (4.12, 5.33, 7.38)),
}
KS_BY_EPOCH = pl.DataFrame(
    [
        ("disc-opt", n_t, 0.0, "spectral", epochs, *vpts)
        for n_t, results in _MIN_AVG_MAX_BY_N_T.items()
        for epochs, vpts in zip((1000, 5000), results, strict=True)
    ],
    _VPT_ROW,
    orient="row",
)


def paper_problem(problem: Problem) -> str | None:
    """`burgers` or `ks` if this is that problem of the paper, however many trajectories it has."""
    name = problem.equation.name
    if name not in TRAINING_TRAJECTORIES or problem.recipe is None:
        return None
    papers = parse_problem(name)
    # A shorter horizon gives like VPTs while it is longer than the paper's longest, 9.12.
    long_enough = name == "ks" and problem.horizon * problem.dt >= 10 * problem.time_unit
    same = _essentials(problem) == _essentials(papers)
    return name if same and (long_enough or problem.horizon == papers.horizon) else None


def _essentials(problem: Problem) -> tuple[object, ...]:
    assert problem.recipe is not None
    grids = (problem.cells, problem.recipe.fine_cells, problem.dt)
    score = (problem.metric, problem.time_unit, problem.stride)
    return (problem.equation, *grids, problem.recipe.transient + problem.skip, *score)
