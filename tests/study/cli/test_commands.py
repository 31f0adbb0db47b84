"""The command line and the Python verbs, as a user meets them."""

import io
import json
import subprocess
import sys

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from support.runner import TINY, cli, environment, run_inline, tiny, weights_of, write_study

from closure_study import study
from closure_study.closures.models.model import Model
from closure_study.closures.problems.dataset import read_problem, read_split
from closure_study.closures.problems.entry import parse_problem
from closure_study.study.evaluation.model_score import default_problem
from closure_study.study.storage.folder import StudyFolder
from closure_study.study.storage.lock import locked
from closure_study.trainables.results.record import TrialRecord

STUDY = tiny({"method": ["derivative", "disc-opt"], "n_t": [1, 2], "epochs": 5})

NOTEBOOK = """
import os, sys, threading
from closure_study import study
import polars  # It sets a variable of its own.
import random  # A kernel has imported it long before the user's folder is on its path.
sys.path.insert(0, "")
before, found = dict(os.environ), []
thread = threading.Thread(target=lambda: found.append(study.run("study.yaml")))
thread.start()
thread.join()
assert dict(os.environ) == before and not {"ray", "jax", "mlflow"} & set(sys.modules)
print("winner", found[0].winner.trial_id)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A user's folder, in which the study was run from Python."""
    home = tmp_path_factory.mktemp("it's mine")
    (home / "study").mkdir()
    for name in ("analysis.py", "random.py", "optax.py", "study/__init__.py"):
        (home / name).write_text("raise SystemExit('a file of the user was imported')")
    write_study(home, STUDY)
    command = [sys.executable, "-P", "-c", NOTEBOOK]
    ran = subprocess.run(command, cwd=home, env=environment(), capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, ""), ran.stderr
    (home / "output").write_text(ran.stdout)
    return home


@pytest.fixture(scope="module")
def folder(home):
    return StudyFolder(home / "closure-studies", "tiny")


@pytest.fixture(scope="module")
def model(folder):
    return folder.trial(study.status("tiny", storage=folder.storage).winner.trial_id) / "model"


def test_a_run_on_ray_gives_the_bits_of_one_process(folder, tmp_path):
    assert len(weights_of(folder)) == 4
    assert weights_of(folder) == weights_of(run_inline(STUDY, tmp_path)[0])


def test_a_run_shows_plain_progress_and_ends_with_leaderboard_and_commands(home, folder):
    output = (home / "output").read_text()
    best = folder.results().filter(pl.col("method") != "none").sort("val_score")["trial_id"][0]
    progress, _, summary = output.partition("\n\n")
    assert all(line.startswith("[") for line in progress.splitlines())
    assert "\x1b" not in output
    assert "generating data: 100%" in progress
    assert "4/4 " in progress
    for expected in (
        f"(trial {best})",
        "closure-study ui",
        "closure-study pull tiny",
        "index.html",
    ):
        assert expected in summary
    assert output.endswith(f"winner {best}\n")
    assert (folder.path / "report" / "index.html").is_file()


def test_running_again_trains_nothing(home, folder):
    before = folder.results()
    again = cli("run", "study.yaml", cwd=home)
    assert (again.returncode, again.stderr) == (0, "")
    assert "4 trials, 0 to run" in again.stdout
    assert folder.results().equals(before)


def test_plan_and_status_as_json(home):
    plan = json.loads(cli("plan", "study.yaml", "--set", "seeds=2", "--json", cwd=home).stdout)
    assert plan["trial_count"] == 7
    assert {(t["seed"], t["status"]) for t in plan["trials"]} == {
        (None, "finished"),
        (0, "finished"),
        (1, "pending"),
    }
    elsewhere = {"cwd": home.parent, "CLOSURE_STUDY_STORAGE": str(home / "closure-studies")}
    (status,) = json.loads(cli("status", "--json", **elsewhere).stdout)
    assert (status["state"], status["counts"]) == ("finished", {"finished": 4})
    assert len(status["leaderboard"]) == 4


@pytest.mark.parametrize("command", ["--help", "plan study.yaml", "status tiny"])
def test_quick_commands_import_nothing_slow(home, command):
    ran = cli(*command.split(), cwd=home, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert ran.returncode == 0
    assert "typer" in imported
    assert not imported & {"jax", "ray", "mlflow", "matplotlib", "pandas", "optuna", "scipy"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run study.yaml --set space.n_t=0", "--set space.n_t: n_t: must be greater"),
        ("run study.yaml --set problem.seed=1", "has other data"),
        ("run study.yaml --set problem.horizon=3", "has another score"),
        ("run study.yaml --address http://127.0.0.1:1", "closure-study submit"),
        ("run study.yaml --address local", "give `auto` or the head's HOST:PORT"),
        ("run study.yaml --storage study.yaml", "is a file"),
        ("resume tinny", "Did you mean 'tiny'"),
        ("status ../tiny", "cannot name a study"),
        ("evaluate study", "not a model folder"),
    ],
)
def test_bad_input_gives_status_2_and_one_line_and_changes_nothing(home, folder, command, message):
    before = (folder.path / "study.json").read_bytes()
    ran = cli(*command.split(), cwd=home)
    assert (ran.returncode, ran.stdout, ran.stderr.count("\n")) == (2, "", 1)
    assert message in ran.stderr
    assert (folder.path / "study.json").read_bytes() == before


def test_python_raises_what_the_driver_refused(home, folder):
    with locked(folder.path), pytest.raises(study.InputError, match=r"^tiny is being run by"):
        study.resume("tiny", storage=folder.storage)


def test_every_public_name_is_a_function_or_an_error():
    assert all(callable(getattr(study, name)) for name in study.__all__)


def test_predict_and_evaluate_agree_with_the_study(home, folder, model):
    data = folder.problem().data_path(folder.storage)
    truth = read_split(data, read_problem(data), "test").u
    np.save(home / "in.npy", truth[:, 0].astype("f8"))
    arguments = ["--initial", "in.npy", "--steps", 8, "--out", "out.npy"]
    assert cli("predict", "models:/tiny@best", *arguments, cwd=home).returncode == 0
    predicted = np.load(home / "out.npy")
    assert np.array_equal(predicted[:, 0], truth[:, 0])
    squares = ((predicted - truth)[:, 1:].astype("f8") ** 2).mean(axis=(1, 2))
    rmse = np.sqrt(squares.mean())
    margin = 3.182446 * squares.std(ddof=1) / 2 / (2 * rmse)  # Student's t, 4 trajectories.

    found = study.evaluate(model, data)
    assert (found.score, found.high) == pytest.approx((rmse, rmse + margin), rel=1e-4)
    assert study.status("tiny", storage=folder.storage).winner.test_score == pytest.approx(rmse)


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.zeros(17), "takes (trajectory, 16)"),
        (np.array([[None]]), "holds pickled objects"),
        (npy(np.zeros((1, 16))) + npy(np.ones((1, 16))), "more arrays were appended"),
        (b"1,2,3", "cannot be read as NumPy"),
        (b"\x93NUMPY\x01\x00v\x00{'descr': '<f4', ", "truncated or damaged"),
    ],
    ids=range(5),
)
def test_a_bad_initial_state_is_refused(model, tmp_path, content, message):
    initial = tmp_path / "in.npy"
    initial.write_bytes(content) if isinstance(content, bytes) else np.save(initial, content)
    ran = cli("predict", model, "--initial", initial, "--steps", 1, "--out", "o.npy", cwd=tmp_path)
    assert ran.returncode == 2
    assert message in ran.stderr
    assert not (tmp_path / "o.npy").exists()


def test_data_are_generated_once_and_must_fit_the_model(model, tmp_path):
    entry, lines = TINY | {"dt": 1 / 256}, []
    cached = study.generate_data(entry, storage=tmp_path, notify=lines.append)
    assert lines[-1].endswith("100%")
    copy = study.generate_data(entry, tmp_path / "d.parquet", storage=tmp_path, notify=pytest.fail)
    assert pq.read_table(copy).equals(pq.read_table(cached), check_metadata=True)
    with pytest.raises(study.InputError, match=r"has dt 0\.0039.*but the model has 0\.0078"):
        study.evaluate(model, copy)


def test_the_default_test_set_is_that_of_the_models_equation_and_grid(model):
    card = Model.load(model).card
    assert default_problem(card) == parse_problem({"equation": "burgers", "cells": 16})
    ks = parse_problem("ks")
    on_ks = card.model_copy(update={key: getattr(ks, key) for key in ("equation", "cells", "dt")})
    assert default_problem(on_ks) == ks
    assert default_problem(on_ks.model_copy(update={"cells": 100})).recipe.fine_cells == 1000


def test_a_copy_of_cached_data_has_the_score_that_was_asked_for(tmp_path):
    study.generate_data(TINY | {"horizon": 3, "lyapunov_exponent": 0.2}, storage=tmp_path)
    copy = study.generate_data(TINY, tmp_path / "d.parquet", storage=tmp_path, notify=pytest.fail)
    assert read_problem(copy) == parse_problem(TINY)


def test_an_edited_data_set_is_not_taken_for_the_original(home, folder, tmp_path):
    table = pq.read_table(folder.problem().data_path(folder.storage))
    pq.write_table(table.set_column(3, "u", table["dudt"]), tmp_path / "edited.parquet")
    write_study(tmp_path, tiny({"method": "none"}, problem="edited.parquet", name="edited"))
    ran = cli("run", tmp_path / "study.yaml", cwd=home)
    assert ran.returncode == 2
    assert "closure-study data import" in ran.stderr
    assert not StudyFolder(folder.storage, "edited").exists()


def test_a_setting_of_a_later_release_asks_for_an_upgrade(folder, tmp_path):
    stored = json.loads(next(folder.path.glob("trials/*/trial.json")).read_text())
    assert None not in stored["settings"].values()
    stored["settings"]["momentum"] = 0.9
    (tmp_path / "trial.json").write_text(json.dumps(stored))
    with pytest.raises(study.InputError, match=r"'momentum'.*Upgrade"):
        TrialRecord.read(tmp_path)
