"""MLflow as a view of a study's folder, on the default SQLite database."""

import shutil
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import numpy as np
import polars as pl
import pytest
from support.services import wait_for
from support.storage import kill_a_driver, locked_elsewhere
from support.tracking import MadeUpStudy, runs_of

from closure_study import study as api
from closure_study.closures import InputError, Model
from closure_study.study.storage.lock import locked
from closure_study.study.storage.versions import read_versions, record_winner
from closure_study.study.tracking import content, deletion
from closure_study.study.tracking.process import call_mlflow, redacted
from closure_study.study.tracking.tracker import Tracker
from closure_study.trainables.results.record import TrialRecord
from closure_study.trainables.results.tables import results_table, write_table

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("tracking")]


@pytest.fixture(autouse=True)
def default_database(monkeypatch, tmp_path):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.chdir(tmp_path)


def client_of(storage):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{storage}/mlflow.db")


def curve(client, run, metric="loss"):
    return sorted((m.step, m.value) for m in client.get_metric_history(run.info.run_id, metric))


def artifacts(run):
    return Path(unquote(urlsplit(run.info.artifact_uri).path))


def shown_running(storage):
    if not (storage / "mlflow.db").exists():
        return 0
    with closing(sqlite3.connect(storage / "mlflow.db")) as database:
        return database.execute("SELECT count(*) FROM runs WHERE status = 'RUNNING'").fetchone()[0]


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """A study that was interrupted, resumed, extended with a winner, and run once more."""
    storage, notices = tmp_path_factory.mktemp("my storage é"), []
    study = MadeUpStudy(storage)
    ids = {"none": study.trial(0.01, method="none"), "first": study.trial(0.3, n_t=2)}
    ids["second"] = study.trial(n_t=4, epoch=12, status="running")
    ids["diverged"] = study.trial(n_t=8, epoch=3, status="diverged")
    ids["failed"] = study.trial(method="derivative", epoch=1, status="failed")
    seen = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        tracker = Tracker(study.folder, notices.append)
        tracker.start()
        wait_for(lambda: shown_running(storage) >= 2 or notices, "the running trial")
        assert tracker.close(interrupted=True).ok
        client = client_of(storage)
        seen["interrupted"] = runs_of(client, "demo"), client.search_registered_models()

        study.trial(0.4, n_t=4)
        study.trial(0.5, method="derivative")
        assert Tracker(study.folder, notices.append).close(interrupted=False).ok
        assert len(read_versions(study.folder)) == 1
        ids["third"] = study.trial(0.2, n_t=1)
        (study.folder.path / "report").mkdir()
        (study.folder.path / "report/index.html").write_text("<p>report</p>")
        assert Tracker(study.folder, notices.append).close(interrupted=False).ok
        assert len(read_versions(study.folder)) == 2
    assert not notices
    return study, ids, seen


def copy_of(tracked, storage):
    shutil.copytree(tracked[0].folder.storage, storage)
    return type(tracked[0].folder)(storage, "demo")


def test_an_interruption_ends_every_run_and_registers_nothing(tracked):
    _, ids, seen = tracked
    (study, trials), models = seen["interrupted"]
    assert {name: trials[id].info.status for name, id in ids.items() if id in trials} == {
        "none": "FINISHED",
        "first": "FINISHED",
        "second": "KILLED",
        "diverged": "FINISHED",
        "failed": "FAILED",
    }
    assert trials[ids["diverged"]].data.tags["status"] == "diverged"
    assert study.info.status == "KILLED" and not models


def test_a_resumed_trial_goes_on_in_its_own_run(tracked):
    study, ids, seen = tracked
    client = client_of(study.folder.storage)
    parent, trials = runs_of(client, "demo")
    run = trials[ids["second"]]
    assert run.info.run_id == seen["interrupted"][0][1][ids["second"]].info.run_id
    assert {each.info.status for each in [parent, *trials.values()]} == {"FINISHED"}
    assert curve(client, run) == [(epoch, 1 / epoch) for epoch in range(1, 21)]
    assert curve(client, run, "val_score_by_epoch") == [(e, 2 / e) for e in (5, 10, 15, 20)]
    assert (run.data.metrics["val_score"], run.data.metrics["test_score"]) == (0.4, 0.6)


def test_runs_carry_names_settings_versions_and_files(tracked):
    study, ids, _ = tracked
    parent, trials = runs_of(client_of(study.folder.storage), "demo")
    run = trials[ids["first"]]
    assert run.info.run_name == "disc-opt n_t=2 seed=0"
    assert trials[ids["none"]].info.run_name == "no closure"
    assert run.data.params.items() >= {"method": "disc-opt", "n_t": "2", "epochs": "20"}.items()
    assert "rtol" not in run.data.params
    assert run.data.tags["version.jax"] == "1.2"
    assert run.data.tags["data_fingerprint"] == study.problem.fingerprint
    assert (artifacts(run) / "curves.png").read_bytes().startswith(b"\x89PNG")
    stored = study.folder.trial(ids["first"]) / "model/weights.npz"
    assert (artifacts(run) / "model/weights.npz").read_bytes() == stored.read_bytes()
    assert (artifacts(parent) / "report/index.html").read_text() == "<p>report</p>"
    assert parent.data.params["equation"] == "burgers"
    assert parent.data.tags["best.trial_id"] == ids["third"]


def versions(client):
    found = {
        int(v.version): v.tags["trial_id"] for v in client.search_model_versions("name='demo'")
    }
    return found, int(client.get_model_version_by_alias("demo", "best").version)


def test_best_moves_only_when_the_winner_changes_even_in_a_copied_storage(tracked, tmp_path):
    _, ids, _ = tracked
    folder = copy_of(tracked, tmp_path / "copy")
    assert Tracker(folder, print).close(interrupted=False).ok
    client = client_of(folder.storage)
    # The baseline has the best validation score of all, and is never registered.
    assert versions(client) == ({1: ids["first"], 2: ids["third"]}, 2)
    assert all(
        artifacts(run).is_relative_to(tmp_path) for run in runs_of(client, "demo")[1].values()
    )


def best_source(storage):
    source = client_of(storage).get_model_version_download_uri("demo", "2")
    return Path(unquote(urlsplit(source).path))


def test_mlflow_loads_the_best_model_of_a_moved_storage_after_a_pull(tracked, tmp_path):
    import mlflow

    storage = copy_of(tracked, tmp_path / "first").storage
    api.load_model("models:/demo@best", storage)
    storage = storage.rename(tmp_path / "moved é")
    pulled = api.pull("demo", tmp_path / "model", storage=storage)
    assert best_source(storage).is_relative_to(storage)
    try:
        mlflow.set_tracking_uri(f"sqlite:///{storage}/mlflow.db")
        model = mlflow.pyfunc.load_model("models:/demo@best")
    finally:
        mlflow.set_tracking_uri(None)
    initial = np.sin(np.arange(16.0))[None]
    assert np.array_equal(model.predict(initial, {"steps": 0}), api.predict(pulled, initial, 0))
    assert model.metadata.metadata["trial_id"] == tracked[1]["third"]


def test_paths_follow_a_move_also_if_the_database_is_named(tracked, tmp_path, monkeypatch):
    storage = copy_of(tracked, tmp_path / "copy").storage
    foreign = (tmp_path / "other storage" / "mlflow-artifacts" / "other").as_uri()
    other = client_of(storage).create_experiment("other", foreign)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{storage}/mlflow.db")
    api.pull("demo", tmp_path / "model", storage=storage)
    assert best_source(storage).is_relative_to(storage)
    assert client_of(storage).get_experiment(other).artifact_location == foreign


def test_a_damaged_database_is_only_a_warning_to_pull(tracked, tmp_path, caplog):
    storage = copy_of(tracked, tmp_path / "copy").storage
    (storage / "mlflow.db").write_text("not a database" * 100)
    assert Model.load(api.pull("demo", tmp_path / "model", storage=storage)).weights.size
    assert "MLflow's view of demo may be out of date" in caplog.text


def test_status_ends_the_runs_of_a_killed_driver_once_and_of_no_live_one(tracked, tmp_path, caplog):
    folder, trial = copy_of(tracked, tmp_path / "copy"), tracked[1]["second"]
    record = TrialRecord.read(folder.trial(trial)).model_copy(update={"status": "running"})
    record.write(folder.trial(trial))
    records = (tracked[0].records | {trial: record}).values()
    write_table(folder.path / "results.parquet", results_table(folder.problem(), records))
    client = client_of(folder.storage)
    parent, trials = runs_of(client, "demo")
    running = [run.info.run_id for run in (parent, trials[trial])]
    for run in running:
        client.update_run(run, "RUNNING")

    def after_status():
        api.status("demo", storage=folder.storage)
        return {client.get_run(run).info.status for run in running}

    with locked_elsewhere(folder, lambda: time.time() - 60, dates_files=True):
        assert after_status() == {"RUNNING"}
    kill_a_driver(folder)
    assert after_status() == after_status() == {"KILLED"}
    assert caplog.text.count("Ending its runs") == 1


def test_a_lost_database_is_rebuilt_with_the_same_versions_and_curves(tracked, tmp_path):
    study, ids, _ = tracked
    folder = copy_of(tracked, tmp_path / "copy")
    (folder.storage / "mlflow.db").unlink()
    call_mlflow("rebuild", folder.storage)
    old, new = client_of(study.folder.storage), client_of(folder.storage)
    assert versions(new) == versions(old)
    before, after = runs_of(old, "demo")[1], runs_of(new, "demo")[1]
    for trial in ids.values():
        assert after[trial].data.metrics == before[trial].data.metrics
        assert curve(new, after[trial]) == curve(old, before[trial])


def test_a_write_that_was_cut_short_is_repeated_without_doubling(tracked, tmp_path):
    _, ids, _ = tracked
    folder = copy_of(tracked, tmp_path / "copy")
    client = client_of(folder.storage)
    run = runs_of(client, "demo")[1][ids["first"]]
    for tag in ("synced", "epoch"):
        client.delete_tag(run.info.run_id, tag)
    client.create_run(run.info.experiment_id, tags=run.data.tags)
    assert Tracker(folder, print).close(interrupted=False).ok
    again = runs_of(client, "demo")[1][ids["first"]]
    assert again.info.run_id == run.info.run_id and len(curve(client, again)) == 20


def test_delete_removes_the_study_whole_and_frees_its_name(tracked, tmp_path):
    folder = copy_of(tracked, tmp_path / "copy")
    with locked(folder.path), pytest.raises(InputError, match="being run by"):
        deletion.delete("demo", storage=folder.storage)
    deletion.delete("demo", storage=folder.storage)
    client = client_of(folder.storage)
    assert not folder.path.exists() and not client.search_registered_models()
    assert client.get_experiment_by_name("demo") is None
    assert not [path for path in (folder.storage / "mlflow-artifacts").rglob("*") if path.is_file()]
    assert list((tracked[0].folder.storage / "mlflow-artifacts").rglob("weights.npz"))


def test_a_name_reused_after_removing_its_folder_keeps_the_earlier_models(tracked, tmp_path):
    folder = copy_of(tracked, tmp_path / "copy")
    shutil.rmtree(folder.path)
    trial = MadeUpStudy(folder.storage).trial(0.9, n_t=3)
    assert Tracker(folder, print).close(interrupted=False).ok
    client = client_of(folder.storage)
    assert versions(client) == ({1: trial}, 1)
    (kept,) = client.search_registered_models("name LIKE 'demo-%'")
    assert len(client.search_model_versions(f"name='{kept.name}'")) == 2


def test_a_trial_that_was_trained_again_shows_its_new_numbers_and_weights(tracked, tmp_path):
    trial, folder = tracked[1]["third"], copy_of(tracked, tmp_path / "copy")
    record = TrialRecord.read(folder.trial(trial)).model_copy(update={"val_score": 0.125})
    record.write(folder.trial(trial))
    records = (tracked[0].records | {trial: record}).values()
    write_table(folder.path / "results.parquet", results_table(folder.problem(), records))
    model = Model.load(folder.trial(trial) / "model")
    Model(model.card, 2 * model.weights).save(folder.trial(trial) / "model")

    assert Tracker(folder, print).close(interrupted=False).ok
    client = client_of(folder.storage)
    run = runs_of(client, "demo")[1][trial]
    assert run.data.metrics["val_score"] == 0.125
    best = client.get_model_version_by_alias("demo", "best")
    assert (int(best.version), best.run_id) == (2, run.info.run_id)
    assert (Model.load(artifacts(run) / "model").weights == 2 * model.weights).all()


def test_a_server_that_is_down_is_reported_without_its_password(tmp_path, monkeypatch):
    study = MadeUpStudy(tmp_path)
    study.trial(0.3, n_t=2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:{quote('hunter2!')}@{place}")
        outcome = Tracker(study.folder, print).close(interrupted=True)
    assert not outcome.ok and "hunter2" not in outcome.message
    assert f"http://{place}: cannot connect" in outcome.message
    assert "closure-study resume demo" in outcome.message


def test_a_database_made_from_the_cached_one_knows_no_other_storage(tmp_path, monkeypatch):
    monkeypatch.setenv("CLOSURE_STUDY_CACHE", str(tmp_path / "cache"))
    for name in ("earlier", "later"):
        call_mlflow("check", tmp_path / name)
        (default,) = client_of(tmp_path / name).search_experiments()
        assert default.artifact_location == str(tmp_path / name / "mlruns" / "0")
    (kept,) = (tmp_path / "cache").glob("*/mlflow-*.db")
    with closing(sqlite3.connect(kept)) as database:
        assert not any("earlier" in line for line in database.iterdump())


def test_a_run_shows_the_window_that_was_chosen(tmp_path):
    study = MadeUpStudy(tmp_path)
    record = study.records[study.trial(0.3, n_t="auto")].model_copy(update={"n_t_chosen": 4})
    assert content.trial_parameters(record)["n_t"] == "auto"
    assert content.trial_tags(record, study.problem)["n_t_chosen"] == "4"


def test_a_winner_that_returns_is_a_new_version(tmp_path):
    study = MadeUpStudy(tmp_path)
    first = study.trial(0.3, n_t=2)
    record_winner(study.folder)
    second = study.trial(0.2, n_t=4)
    record_winner(study.folder)
    study.trial(n_t=4, seed=1, epoch=2, status="diverged")
    record_winner(study.folder)
    record_winner(study.folder)
    assert read_versions(study.folder) == [first, second, first]


@pytest.mark.parametrize("cut", [1, 79, 80, 7777, 19_999])
def test_a_thinned_curve_does_not_depend_on_when_it_is_read(tmp_path, cut):
    study = MadeUpStudy(tmp_path)
    record = study.records[study.trial(0.1, n_t=2, epochs=20_000)]
    history = content.read_history(study.folder.trial(record.trial_id), record)
    whole = content.curves(history, record)
    running = record.model_copy(update={"status": "running", "epoch": cut})
    early = content.curves(history.filter(pl.col("epoch") <= cut), running)
    assert early == [point for point in whole if point[1] <= cut]
    losses = [(epoch, value) for name, epoch, value in whole if name == "loss"]
    assert 250 <= len(losses) <= 252 and losses[0] == (1, 1) and losses[-1] == (20_000, 1 / 20_000)


def test_secrets_are_taken_out_of_messages(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "very/secret+key")
    text = "postgresql://me:p@ss@db/x?password=abc&a=1 and very/secret+key in models:/a@best"
    assert redacted(text) == "postgresql://db/x?password=***&a=1 and *** in models:/a@best"


def test_the_callers_process_never_imports_mlflow():
    modules = ", ".join(["pull", "delete", "ui", "submit", "run"])
    code = (
        f"import sys; from closure_study.study import {modules}; sys.exit('mlflow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
