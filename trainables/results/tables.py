"""The schemas of a study's Parquet tables, and a trial's row of results."""

from collections.abc import Collection, Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...closures.common.files import Location, publishing
from ...closures.problems.dataset import format_metadata, problem_metadata
from ...closures.problems.problem import Problem
from .record import TrialRecord

_TEXT, _WHOLE, _REAL, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()

RESULTS = pa.schema(
    {
        "trial_id": _TEXT,
        "status": _TEXT,
        "method": _TEXT,
        "discretisation": _TEXT,
        "n_t": _WHOLE,
        "c": _REAL,
        "clip_radius": _REAL,
        "seed": _WHOLE,
        "epochs": _WHOLE,  # Over all stages. The other settings are the last stage's.
        "batch_size": _WHOLE,
        "snapshots": _WHOLE,
        "substeps": _WHOLE,
        "optimiser": _TEXT,
        "learning_rate": _REAL,
        "schedule": _TEXT,
        "probes": _WHOLE,
        "init": _TEXT,
        "start_from": _TEXT,
        "rtol": _REAL,
        "atol": _REAL,
        "weight_penalty": _REAL,
        "input_noise": _REAL,
        "cut_every": _WHOLE,
        "restart_every": _WHOLE,
        "physics": _FLAG,
        "channels": _TEXT,
        "width": _WHOLE,
        "validate_every": _WHOLE,
        "select": _TEXT,
        "score_at": _TEXT,
        "stages": _TEXT,  # The earlier stages, in words.
        "metric": _TEXT,
        "val_score": _REAL,
        "test_score": _REAL,
        "train_seconds": _REAL,
        "settings_id": _TEXT,
        "parameters": _WHOLE,
        "epoch": _WHOLE,
        "model_epoch": _WHOLE,
        "searched": _FLAG,
        "reason": _TEXT,
        "backend": _TEXT,
        "numerics": _WHOLE,
        "processor": _TEXT,
        "closure": _TEXT,
        "form": _TEXT,
        "degree": _WHOLE,
        "options": _TEXT,
        "refine": _WHOLE,
        "val_error": _REAL,
        "stable_share": _REAL,
        "rollout_seconds": _REAL,
        "device": _TEXT,
        "warning": _TEXT,
        "strain": _FLAG,
        "high_pass": _REAL,
        "n_t_chosen": _WHOLE,
    }
)
HISTORY = pa.schema(
    {"trial_id": _TEXT, "epoch": _WHOLE, "stage": _WHOLE}
    | {"loss": _REAL, "val_score": _REAL, "seconds": _REAL, "n_t_chosen": _WHOLE},
    format_metadata(),
)
SCORES = pa.schema(
    {"trial_id": _TEXT, "split": _TEXT, "epoch": _WHOLE, "trajectory": _WHOLE, "start": _WHOLE}
    | {"score": _REAL, "censored": _FLAG},
    format_metadata(),
)
ERRORS = pa.schema(
    {"trial_id": _TEXT, "step": _WHOLE, "t": _REAL, "rmse": _REAL}, format_metadata()
)


def results_table(
    problem: Problem, records: Iterable[TrialRecord], searched: Collection[str] = ()
) -> pa.Table:
    """A row per trial. `searched` holds the `settings_id`s that a search drew."""
    rows = [
        result_row(record) | {"metric": problem.metric, "searched": record.settings_id in searched}
        for record in records
    ]
    return pa.Table.from_pylist(rows, RESULTS.with_metadata(problem_metadata(problem)))


def result_row(record: TrialRecord) -> dict[str, Any]:
    network = record.settings.network
    return (
        record.model_dump(exclude={"settings", "versions"})
        | record.settings.flat()
        | {"parameters": network.parameters if network else None}
        | ({"n_t": None} if record.settings.n_t == "auto" else {})
    )


def write_table(path: Location, table: pa.Table) -> None:
    with publishing(path) as stream:
        pq.write_table(table, stream)
