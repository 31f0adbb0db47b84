"""`evaluate`: which data it takes, and what it says of them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support.models import small_model
from support.problems import ENTRIES
from support.runner import TINY, run_inline, tiny
from typer.testing import CliRunner

from closure_study import study
from closure_study.closures import InputError, Model
from closure_study.closures.problems.dataset import read_split
from closure_study.closures.problems.entry import parse_problem
from closure_study.study.cli import app
from closure_study.study.evaluation.model_score import default_problem

FITTED = {"method": "derivative", "closure": "polynomial", "degree": 1, "width": 3}


def pulled_from(problem, home):
    """A study's folder, its trained trial, and that trial's pulled model."""
    folder = run_inline(tiny(FITTED, problem=problem), home / "storage")[0]
    (trial,) = (record for record in folder.records() if record.settings.method != "none")
    model = study.pull("tiny", home / "model", trial=trial.trial_id, storage=folder.storage)
    return folder, trial, model.path


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    return pulled_from(TINY | {"seed": 3, "horizon": 5}, tmp_path_factory.mktemp("home"))


def command(*words):
    ran = CliRunner().invoke(app, list(map(str, words)))
    assert ran.exit_code == 0, ran.exception
    return ran


def test_it_gives_the_studys_score_from_the_storage_or_from_the_recipe(done, tmp_path):
    folder, trial, model = done
    for source in (model, folder.trial(trial.trial_id) / "model"):
        found = study.evaluate(source, storage=folder.storage, notify=pytest.fail)
        assert (found.origin, found.steps) == ("study", 5)
        assert found.score == pytest.approx(trial.test_score, rel=1e-12)
    output = command("evaluate", model, "--storage", tmp_path).output
    assert "made again" in output and f"RMSE {trial.test_score:.4g} (" in output


def test_a_model_of_an_earlier_release_gets_its_problem_when_it_is_pulled(done, tmp_path):
    folder, trial, _ = done
    storage = shutil.copytree(folder.storage, tmp_path / "storage")
    (storage / "studies/tiny/trials" / trial.trial_id / "model/problem.json").unlink()
    pulled = study.pull("tiny", tmp_path / "model", trial=trial.trial_id, storage=storage)
    assert Model.load(pulled).problem == folder.problem()


def test_without_its_studys_data_it_says_what_it_used(done, tmp_path):
    folder, trial, model = done
    model, data = Model.load(model), folder.problem().data_path(folder.storage)
    imported = model.problem.model_copy(update={"recipe": None, "content": "0"})
    for problem, cause in [(None, "does not record"), (imported, "were imported")]:
        with pytest.raises(InterruptedError, match=f"{cause}.*default set is used"):
            study.evaluate(replace(model, problem=problem), storage=tmp_path, notify=interrupt)
    longer = study.generate_data(TINY | {"seed": 3}, tmp_path / "d.parquet", storage=folder.storage)
    found = study.evaluate(model, longer)
    assert (found.origin, found.steps) == ("given", 8) and found.score > trial.test_score
    assert study.evaluate(model, data).origin == "study"


def interrupt(line):
    """Stops before the default set is made, which takes long."""
    raise InterruptedError(line)


def test_the_problem_is_stored_without_code_and_only_for_its_own_grid(tmp_path):
    problem = parse_problem(ENTRIES["forced"])
    model = replace(small_model("forced"), problem=problem)
    model.save(tmp_path)
    assert Model.load(tmp_path, trust_code=True).problem == problem
    assert "finite_volume" not in (tmp_path / "problem.json").read_text()
    card = json.loads((tmp_path / "model.json").read_text())
    assert card["format"] == 1 and "problem" not in card
    (tmp_path / "model.json").write_text(json.dumps(card | {"cells": 20}))
    assert Model.load(tmp_path, trust_code=True).problem is None
    replace(model, problem=None).save(tmp_path)
    assert Model.load(tmp_path, trust_code=True).problem is None


def test_other_substeps_give_the_score_of_predictions_with_them(done):
    folder, trial, model = done
    words = "evaluate", model, "--storage", folder.storage, "--substeps"
    found = json.loads(command(*words, 1, "--json").stdout)
    loaded = Model.load(model)
    solver = loaded.card.solver.model_copy(update={"substeps": 1})
    coarse = replace(loaded, card=loaded.card.model_copy(update={"solver": solver}))
    truth = read_split(loaded.problem.data_path(folder.storage), loaded.problem, "test").u[:, :6]
    rmse = np.sqrt(np.mean((coarse.predict(truth[:, 0], 5) - truth)[:, 1:].astype(float) ** 2))
    assert (found["substeps"], found["score"]) == (1, pytest.approx(rmse, rel=1e-7))
    assert rmse != pytest.approx(trial.test_score, rel=1e-7)
    scores = {each["substeps"]: each["score"] for each in found["by_substeps"]}
    assert scores == {1: found["score"], 4: pytest.approx(trial.test_score, rel=1e-12)}
    table = command(*words, "4,1").stdout.split("\n\n")[1].splitlines()
    assert [row.split()[0] for row in table] == ["substeps", "1", "4"] and "own" in table[2]


@pytest.mark.parametrize("substeps", [0, -1, 1.5, "two", True, [2, 10**9]])
def test_impossible_substeps_are_refused(substeps):
    with pytest.raises(InputError, match="substeps: "):
        study.evaluate(small_model("burgers"), substeps=substeps)


@pytest.mark.parametrize("kind", ["walls", "ring", "no-cells", "velocity"])
def test_the_default_set_has_the_models_states(kind):
    card = small_model(kind).card
    assert default_problem(card).domain == card.domain


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["two-fields-between-walls", "no-cells", "vorticity"])
def test_each_kind_of_problem_is_evaluated_and_predicted(kind, tmp_path):
    folder, trial, model = pulled_from(ENTRIES[kind], tmp_path)
    options = "--storage", folder.storage, "--trust-code"
    found = json.loads(command("evaluate", model, *options, "--json").stdout)
    assert found["score"] == pytest.approx(trial.test_score, rel=1e-12)
    problem = folder.problem()
    test = read_split(problem.data_path(folder.storage), problem, "test")
    np.savetxt(tmp_path / "in.csv", test.u[0, 0].ravel())
    files = "--initial", tmp_path / "in.csv", "--out", tmp_path / "out.npy"
    command("predict", model, *options, *files, "--steps", 2, "--time", test.t[0, 0])
    expected = Model.load(model, trust_code=True).predict(test.u[:1, 0], 2, t=test.t[0, 0])
    assert np.array_equal(np.load(tmp_path / "out.npy"), expected[0])
    with pytest.raises(InputError, match=r"but the model is of|other boundary conditions"):
        study.evaluate(small_model("two-fields"), problem.data_path(folder.storage))
