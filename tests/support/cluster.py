"""The study that the cluster tests disturb, and what must hold of it afterwards."""

from contextlib import contextmanager

import numpy as np
import polars as pl
import yaml
from polars.testing import assert_frame_equal

from closure_study.closures import InputError, Model
from support.services import wait_for
from support.tracking import TINY, runs_of

EPOCHS = 2500
STUDY = {
    "name": "alone",
    "problem": TINY,
    "seeds": 2,
    "checkpoint_seconds": 0.5,
    # The last weights, because the best ones may date from before the fault.
    "train": {
        "select": "last",
        "epochs": EPOCHS,
        "batch_size": 1,
        "substeps": 8,
        "validate_every": 100,
    },
    "space": {"method": "disc-opt", "n_t": [2, 4]},
}


def write_study(folder):
    (folder / "study.yaml").write_text(yaml.safe_dump(STUDY))
    return "study.yaml"


def epochs(folder):
    """Of the trained trials' checkpoints."""
    try:
        return {r.trial_id: r.epoch for r in folder.records() if r.settings.method != "none"}
    except InputError:  # The study is not there yet.
        return {}


@contextmanager
def held_midway(cluster, folder, beyond=0):
    """Holds the study still with two trials under way, or with one and `beyond` epochs done."""

    def midway():
        now = epochs(folder).values()
        assert set(now) != {EPOCHS}, "the study ended before it could be disturbed"
        return (
            sum(0 < epoch < EPOCHS for epoch in now) >= (1 if beyond else 2) and sum(now) > beyond
        )

    while True:
        wait_for(midway, "checkpoints", pause=0.3)
        with cluster.paused():
            if midway():
                yield
                return


def assert_same_results(folder, alone):
    """Each trial's weights, scores and loss at every epoch, bit for bit."""
    for record in alone.records():
        ours, theirs = (Model.load(f.trial(record.trial_id) / "model") for f in (folder, alone))
        assert ours.weights.tobytes() == theirs.weights.tobytes()

    def outcomes(each):
        return {r.trial_id: (r.status, r.epoch, r.val_score, r.test_score) for r in each.records()}

    assert outcomes(folder) == outcomes(alone)
    for name in ("history.parquet", "scores.parquet", "errors.parquet"):
        ours, theirs = (
            pl.read_parquet((f.path / name).read_bytes()).drop("seconds", strict=False)
            for f in (folder, alone)
        )
        assert_frame_equal(ours, theirs, check_row_order=False, check_exact=True)


def assert_ends_like(folder, alone, client):
    """The same bits as the study that was left alone, and the same of it in MLflow."""
    study, runs = runs_of(client, folder.name)
    assert runs.keys() == {record.trial_id for record in alone.records()}
    assert {run.info.status for run in [study, *runs.values()]} == {"FINISHED"}
    assert_same_results(folder, alone)
    for record in alone.records():
        assert runs[record.trial_id].data.metrics["test_score"] == record.test_score
    for trial in epochs(alone):
        logged = client.get_metric_history(runs[trial].info.run_id, "loss")
        steps = sorted(metric.step for metric in logged)
        assert (steps[0], steps[-1]) == (1, EPOCHS) and np.diff(steps).max() <= EPOCHS / 250
    assert int(client.get_model_version_by_alias(folder.name, "best").version) == 1


@contextmanager
def browser_page(**credentials):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path="/usr/bin/chromium")
        page = browser.new_page(
            viewport={"width": 1500, "height": 900}, http_credentials=credentials or None
        )
        page.set_default_timeout(180_000)
        yield page
        browser.close()
