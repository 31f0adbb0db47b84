"""What each format stored must open and resume in every release. Never rewrite these fixtures."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.runner import run_inline, weights_of

from closure_study import analysis, study
from closure_study.closures import Model
from closure_study.closures.problems.dataset import check_unedited, read_problem, read_split
from closure_study.search_spaces.reader import read_study
from closure_study.study.storage.folder import StudyFolder

KEPT = Path(__file__).parents[2] / "fixtures" / "format-1"
DATA = KEPT / "storage" / "data" / "4329cdd5c89f2629.parquet"
BASELINE, FINISHED, ADAM, STAGED = "3183c2bfe81c", "cbf7d10f1708", "c57ba6e54e64", "f99a5f4bf928"


@pytest.fixture
def folder(tmp_path):
    return StudyFolder(shutil.copytree(KEPT / "storage", tmp_path / "storage"), "kept")


def history(folder):
    return pl.read_parquet(folder.path / "history.parquet")


def test_the_study_file_and_the_stored_plan_give_the_same_trials_as_then(folder):
    planned = study.plan(KEPT / "study.yaml", storage=folder.storage).trials
    for trials in (planned, folder.plan().trials):
        assert {trial.trial_id for trial in trials} == {BASELINE, FINISHED, ADAM, STAGED}


def test_the_interrupted_study_is_shown_reported_and_pulled(folder, tmp_path):
    status = study.status("kept", storage=folder.storage)
    assert (status.state, status.counts) == ("interrupted", {"finished": 2, "pending": 2})
    scores = analysis.Report(folder.path).tables["scores"].drop_nulls("mean")
    assert sorted(scores["mean"]) == pytest.approx([0.03106168, 0.03220621])
    pulled = study.pull("kept", tmp_path / "model", version=1, storage=folder.storage)
    assert np.array_equal(Model.load(pulled).weights, Model.load(KEPT / "model").weights)


def test_it_goes_on_from_its_checkpoints_to_the_end_that_a_new_run_has(folder, tmp_path):
    finished, trained = weights_of(folder), history(folder)
    _, jobs, _ = run_inline(KEPT / "study.yaml", folder.storage)
    assert {job.specs[0].trial_id for job in jobs} == {ADAM, STAGED}
    assert finished.items() < weights_of(folder).items()
    # An epoch that was trained again would have taken another time.
    assert trained.join(history(folder), on=["trial_id", "epoch", "seconds"], how="anti").is_empty()
    anew = run_inline(KEPT / "study.yaml", tmp_path / "anew")[0]
    for trial in (ADAM, STAGED):
        resumed, new = (Model.load(each.trial(trial) / "model") for each in (folder, anew))
        np.testing.assert_allclose(resumed.weights, new.weights, rtol=1e-2, atol=2e-5)


def test_the_model_predicts_and_scores_on_the_data_set_as_then():
    expected = np.load(KEPT / "prediction.npy")
    found = study.predict(KEPT / "model", expected[:, 0], expected.shape[1] - 1)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    check_unedited(DATA)
    assert study.evaluate(KEPT / "model", DATA).score == pytest.approx(0.0322062, rel=1e-3)


def test_format_2_predicts_as_then_and_its_interrupted_trial_goes_on(tmp_path):
    kept, interrupted = KEPT.with_name("format-2"), "cbcae3e2b57b"
    folder = StudyFolder(shutil.copytree(kept / "storage", tmp_path / "storage"), "kept")
    assert study.status("kept", storage=folder.storage).winner.trial_id == "411e491e1540"
    with np.load(kept / "predictions.npz") as predictions:
        assert len(predictions) == 5
        for trial, expected in predictions.items():
            model = Model.load(folder.trial(trial) / "model", trust_code=True)
            np.testing.assert_allclose(model.predict(expected[:, 0], 4), expected, atol=1e-5)
    trained = history(folder)
    _, (job,), _ = run_inline(kept / "study.yaml", folder.storage)
    assert job.specs[0].trial_id == interrupted and interrupted in weights_of(folder)
    assert trained.join(history(folder), on=["trial_id", "epoch", "seconds"], how="anti").is_empty()


THIRD, WALLED, GROWING = KEPT.with_name("format-3"), "48ac876d15b4", "fad7f4b04011"


def test_format_3_has_the_same_trials_and_its_states_keep_their_shapes():
    folder = StudyFolder(THIRD / "storage", "kept")
    for plan in (read_study(THIRD / "study.yaml").plan, folder.plan()):
        assert [spec.trial_id for spec in plan.trials] == ["5b4493c4d0fe", WALLED, GROWING]
    assert analysis.winner(folder.results()).trial_id == WALLED
    sets = {WALLED: folder.problem().data_path(folder.storage), "flow": THIRD / "flow.parquet"}
    with np.load(THIRD / "predictions.npz") as predictions:
        for name, path in sets.items():
            check_unedited(path)
            test = read_split(path, read_problem(path), "test")
            assert np.array_equal(test.u[:1, 0], predictions[name][:, 0])
    assert Model.load(THIRD / "flow").problem.identity == read_problem(sets["flow"]).identity


@pytest.mark.slow
def test_format_3_predicts_as_then_and_its_interrupted_trial_goes_on(tmp_path):
    folder = StudyFolder(shutil.copytree(THIRD / "storage", tmp_path / "storage"), "kept")
    with np.load(THIRD / "predictions.npz") as predictions:
        for name, expected in predictions.items():
            model = Model.load(THIRD / name if name == "flow" else folder.trial(name) / "model")
            np.testing.assert_allclose(model.predict(expected[:, 0], 2), expected, atol=1e-4)
    trained = history(folder)
    _, (job,), _ = run_inline(THIRD / "study.yaml", folder.storage)
    assert job.specs[0].trial_id == GROWING and GROWING in weights_of(folder)
    assert trained.join(history(folder), on=["trial_id", "epoch", "seconds"], how="anti").is_empty()
