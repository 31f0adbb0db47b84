"""The tables in a trial's folder."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ...closures.common.files import Location
from ...closures.metrics.scoring import Scores
from ..results.tables import ERRORS, HISTORY, SCORES, write_table
from ..settings import TrialSpec
from .checkpoint import Checkpoint


def history_table(
    trial_id: str, state: Checkpoint, validations: Mapping[int, float], stage_ends: list[int]
) -> pa.Table:
    epochs = np.arange(1, state.epoch + 1)
    columns = {
        "trial_id": [trial_id] * state.epoch,
        "epoch": epochs,
        "stage": np.searchsorted(stage_ends, epochs) + 1,
        "loss": state.losses,
        "val_score": [validations.get(epoch) for epoch in range(1, state.epoch + 1)],
        "seconds": state.seconds,
    }
    return pa.table(columns, schema=HISTORY)


def write_scores(
    folder: Location, spec: TrialSpec, validation: Scores, test: Scores, at: Mapping[int, Scores]
) -> None:
    """The model's scores, the test scores `at` chosen epochs, and the test error against time."""
    parts = [("validation", None, validation), ("test", None, test)]
    rows = [
        _score_rows(spec.trial_id, *part)
        for part in (*parts, *(("test", epoch, scores) for epoch, scores in at.items()))
    ]
    write_table(folder / "scores.parquet", pa.concat_tables(rows))
    steps = np.arange(1, spec.problem.horizon + 1)
    columns = {"trial_id": [spec.trial_id] * len(steps), "step": steps}
    columns |= {"t": steps * spec.problem.dt, "rmse": np.sqrt(test.squared_errors.mean(axis=0))}
    write_table(folder / "errors.parquet", pa.table(columns, schema=ERRORS))


def _score_rows(trial_id: str, split: str, epoch: int | None, scores: Scores) -> pa.Table:
    shared = {"trial_id": trial_id, "split": split, "epoch": epoch}
    columns = {name: [value] * len(scores.values) for name, value in shared.items()}
    own = {"trajectory": scores.trajectory, "start": scores.start, "score": scores.values}
    return pa.table({**columns, **own, "censored": scores.censored}, schema=SCORES)
