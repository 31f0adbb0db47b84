"""The table of results as every reader takes it, whichever release wrote it."""

import polars as pl

from ..closures.problems.problem import Problem
from .ceiling import is_stale
from .labels import SETTINGS

FLAGS = ("val_at_ceiling", "test_at_ceiling", "stale")

_LATER_COLUMNS = (
    dict.fromkeys([*SETTINGS, "processor", "device", "warning"], pl.String())
    | dict.fromkeys(["degree", "refine", "restart_every", "n_t_chosen"], pl.Int64())
    | dict.fromkeys(["val_error", "stable_share", "rollout_seconds"], pl.Float64())
    | {"strain": pl.Boolean(), "high_pass": pl.Float64()}
)


def completed(results: pl.DataFrame, problem: Problem | None = None) -> pl.DataFrame:
    """With every column. Release 1 trained only the paper's CNN; what it never measured is null.

    The `FLAGS` need the problem. Without it they stay as they are, or are null.
    """
    kinds = _LATER_COLUMNS | dict.fromkeys(FLAGS, pl.Boolean())
    lacking = [pl.lit(None, kind).alias(key) for key, kind in kinds.items() if key not in results]
    papers = (pl.col("method") != "none") & pl.col("closure").is_null()
    results = results.with_columns(lacking).with_columns(
        closure=pl.when(papers).then(pl.lit("cnn")).otherwise("closure"),
        form=pl.when(papers).then(pl.lit("flux")).otherwise("form"),
    )
    if problem is None:
        return results
    flags = [
        (
            problem.is_at_ceiling(validation),
            problem.is_at_ceiling(test),
            status in ("finished", "diverged", "pruned") and is_stale(problem, version, validation),
        )
        for status, version, validation, test in results.select(
            "status", "numerics", "val_score", "test_score"
        ).rows()
    ]
    return results.with_columns(pl.DataFrame(flags, dict.fromkeys(FLAGS, pl.Boolean), orient="row"))
