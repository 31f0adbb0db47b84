"""Pulling models, and loading them where this project is not installed."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.models import small_model, some_states
from support.problems import ENTRIES
from support.tracking import TINY, MadeUpStudy, bare_python

from closure_study import closures
from closure_study.closures import InputError, Model
from closure_study.closures.problems.entry import parse_problem
from closure_study.study.storage.versions import record_winner
from closure_study.study.tracking.bundle import write_bundle
from closure_study.study.tracking.pull import load_model, pull
from closure_study.study.tracking.tracker import Tracker

INITIAL = np.sin(np.linspace(0, 2 * np.pi, 16, endpoint=False) + np.arange(3)[:, None])

ELSEWHERE = """
import importlib.util, sys
import mlflow, numpy as np
assert importlib.util.find_spec("closure_study") is None and importlib.util.find_spec("ray") is None
mlflow.set_tracking_uri(sys.argv[1])
for index, uri in enumerate(sys.argv[2:]):
    model = mlflow.pyfunc.load_model(uri)
    np.save(f"{index}.npy", model.predict(np.load("initial.npy"), params={"steps": 5}))
"""

OF_EACH_KIND = """
import importlib.util, sys
import mlflow, numpy as np
assert importlib.util.find_spec("closure_study") is None
for kind in sys.argv[1:]:
    model, u = mlflow.pyfunc.load_model(kind), np.load(f"{kind}.npy")
    example = model.predict(model.input_example, params={"t": 0.5})
    assert np.isfinite(example).all() and example.shape == (1, 2, *u.shape)
    np.savez(kind, states=model.predict(u, params={"t": 0.5}))
np.save("term.npy", model.get_raw_model().closure(u))
"""


@pytest.fixture(autouse=True)
def default_database(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture
def study(tmp_path):
    study = MadeUpStudy(tmp_path / "storage")
    study.ids = {"none": study.trial(0.01, method="none")}
    study.ids["derivative"] = study.trial(0.5, method="derivative")
    record_winner(study.folder)
    # The best single seed belongs to the settings with the worse mean.
    study.ids["lucky"] = study.trial(0.1, n_t=2)
    study.trial(0.7, n_t=2, seed=1)
    study.trial(0.3, n_t=4)
    study.ids["best"] = study.trial(0.2, n_t=4, seed=1)
    study.ids["diverged"] = study.trial(n_t=8, epoch=2, status="diverged")
    record_winner(study.folder)
    return study


@pytest.fixture
def own_equation(tmp_path):
    source = (Path(closures.__file__).parent / "equations/burgers.py").read_text()
    (tmp_path / "terms.py").write_text(source)
    (tmp_path / "mine.py").write_text("from terms import *")
    problem = parse_problem(TINY | {"equation": "mine.py"}, tmp_path)
    (tmp_path / "terms.py").unlink()
    study = MadeUpStudy(tmp_path / "storage", "mine", problem)
    study.trial(0.3, n_t=2)
    record_winner(study.folder)
    return study


def test_pull_takes_the_best_or_what_is_asked_for(study, tmp_path):
    for choice, expected in [
        ({}, "best"),
        ({"method": "derivative"}, "derivative"),
        ({"version": 1}, "derivative"),
        ({"trial": study.ids["lucky"][:6]}, "lucky"),
        ({"trial": study.ids["none"]}, "none"),
    ]:
        pulled = pull("demo", tmp_path / "model", storage=study.folder.storage, **choice)
        assert np.array_equal(Model.load(pulled).weights, study.weights(study.ids[expected]))
        assert study.ids[expected] in pulled.origin


def test_a_study_that_has_not_ended_gives_its_leader_and_says_so(tmp_path):
    study = MadeUpStudy(tmp_path)
    trial = study.trial(0.3, n_t=2)
    pulled = pull("demo", tmp_path / "model", storage=tmp_path)
    assert trial in pulled.origin and "best so far" in pulled.origin
    with pytest.raises(InputError, match="no registered version yet"):
        load_model("models:/demo@best", tmp_path)


def test_bad_choices_are_refused_and_write_nothing(study, tmp_path):
    for choice, message in [
        ({"method": "disc_opt"}, "Did you mean 'disc-opt'"),
        ({"method": "opt-disc"}, "no opt-disc settings"),
        ({"method": "none"}, "baseline"),
        ({"version": 0}, "Give 1 to 2"),
        ({"version": 3}, "Give 1 to 2"),
        ({"trial": "../.."}, "no trials"),
        ({"trial": ""}, "7 trials"),
        ({"trial": study.ids["diverged"]}, "is diverged"),
        ({"version": 1, "method": "derivative"}, "only one"),
    ]:
        with pytest.raises(InputError, match=message):
            pull("demo", tmp_path / "model", storage=study.folder.storage, **choice)
    with pytest.raises(InputError, match="Did you mean 'demo'"):
        pull("dem0", tmp_path / "model", storage=study.folder.storage)
    assert not (tmp_path / "model").exists()


def test_pull_never_overwrites_the_users_files(study, tmp_path):
    (tmp_path / "requirements.txt").write_text("mine")
    with pytest.raises(InputError, match="has other files"):
        pull("demo", tmp_path, storage=study.folder.storage)
    assert (tmp_path / "requirements.txt").read_text() == "mine"


def test_registry_uris_name_versions(study):
    for uri, expected in [("models:/demo@best", "best"), ("models:/demo/1", "derivative")]:
        model = load_model(uri, study.folder.storage)
        assert np.array_equal(model.weights, study.weights(study.ids[expected]))
    for uri, message in [
        ("models:/demo", "not a registry URI"),
        ("models:/x@best", "unknown study"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(uri, study.folder.storage)


def test_a_newer_registry_format_is_refused(study, tmp_path):
    (study.folder.path / "registry.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        pull("demo", tmp_path / "model", storage=study.folder.storage)


def test_a_model_with_a_users_code_says_so(own_equation, tmp_path):
    storage = own_equation.folder.storage
    pulled = pull("mine", tmp_path / "model", storage=storage)
    assert pulled.carries_code
    assert yaml.safe_load((pulled.path / "MLmodel").read_text())["metadata"][
        "carries_equation_code"
    ]
    for source in (pulled, "models:/mine@best"):
        with pytest.raises(InputError, match="--trust-code"):
            load_model(source, storage)
        assert load_model(source, storage, trust_code=True).card.equation.name == "mine"


def test_models_predict_the_same_with_only_their_own_requirements(study, own_equation, tmp_path):
    storage = study.folder.storage
    assert Tracker(study.folder, print).close(interrupted=False).ok
    pulled = pull("mine", tmp_path / "model", storage=storage)
    requirements = (pulled.path / "requirements.txt").read_text().split()
    assert not any("closure" in line for line in requirements)
    np.save(tmp_path / "initial.npy", INITIAL)
    sources = ["models:/demo@best", str(pulled)]
    python = bare_python(tmp_path / "bare", requirements)
    command = [python, "-I", "-c", ELSEWHERE, f"sqlite:///{storage}/mlflow.db", *sources]
    subprocess.run(command, cwd=tmp_path, check=True)
    for index, source in enumerate(sources):
        ours = load_model(source, storage, trust_code=True).predict(INITIAL, 5)
        assert ours.shape == (3, 6, 16) and np.isfinite(ours).all()
        assert np.array_equal(np.load(tmp_path / f"{index}.npy"), ours)
    through_mlflow = load_model("models:/demo/latest", storage)
    assert np.array_equal(through_mlflow.weights, study.weights(study.ids["best"]))


@pytest.mark.slow
def test_every_kind_of_model_runs_with_only_its_own_requirements(tmp_path):
    for kind in ENTRIES:
        write_bundle(small_model(kind), tmp_path / kind, {})
        np.save(tmp_path / f"{kind}.npy", some_states(small_model(kind))[0])
    python = bare_python(
        tmp_path / "bare", (tmp_path / "ring/requirements.txt").read_text().split()
    )
    subprocess.run([python, "-I", "-c", OF_EACH_KIND, *ENTRIES], cwd=tmp_path, check=True)
    for kind in ENTRIES:
        model, u = small_model(kind), np.load(tmp_path / f"{kind}.npy")
        assert np.array_equal(
            np.load(tmp_path / f"{kind}.npz")["states"], model.predict(u, 1, t=0.5)
        )
    assert np.array_equal(np.load(tmp_path / "term.npy"), model.closure(u))


def test_a_models_own_code_loads_beside_the_installed_project(study, tmp_path):
    import mlflow.pyfunc

    pulled = pull("demo", tmp_path / "model", storage=study.folder.storage)
    ours = Model.load(pulled).predict(INITIAL, 5)
    theirs = mlflow.pyfunc.load_model(str(pulled)).predict(INITIAL.astype("f4"), {"steps": 5})
    assert np.array_equal(theirs, ours)
    assert np.array_equal(Model.load(pulled).predict(INITIAL, 5), ours)


def test_best_is_withdrawn_when_a_later_seed_diverges(tmp_path):
    from mlflow import MlflowClient

    def aliases():
        tracker = Tracker(study.folder, pytest.fail)
        tracker.start()
        assert tracker.close(interrupted=False).ok
        return MlflowClient(f"sqlite:///{tmp_path}/mlflow.db").get_registered_model("demo").aliases

    study = MadeUpStudy(tmp_path)
    trial = study.trial(0.3)
    assert "best" in aliases()
    study.trial(seed=1, epoch=2, status="diverged")
    assert not aliases()
    with pytest.raises(InputError, match="has since diverged"):
        pull("demo", tmp_path / "model", storage=tmp_path)
    assert trial in pull("demo", tmp_path / "model", version=1, storage=tmp_path).origin
