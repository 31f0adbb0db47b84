"""Studies of a user's closure, and the tutorial of docs/own-closure.md."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from support.numerics import at, paper_burgers, waves
from support.runner import TINY, run_inline, tiny, weights_of
from support.tracking import MadeUpStudy, bare_python

from closure_study import study
from closure_study.closures import InputError, Model
from closure_study.closures.data.cache import generated
from closure_study.closures.problems.dataset import read_split
from closure_study.search_spaces.reader import read_study
from closure_study.study.monitoring.progress import Progress
from closure_study.study.runner.driver import Driver
from closure_study.study.storage.folder import StudyFolder
from closure_study.study.storage.versions import record_winner
from closure_study.study.tracking.tracker import Tracker

DOCS = Path(__file__).parents[3] / "docs"
LAYERS = """import flax.linen as nn, jax.numpy as jnp
class Closure(nn.Module):
    scale: float = 1.0
    @nn.compact
    def __call__(self, u):
        return self.scale * self.param("w", nn.initializers.normal(), ()) * {}
"""
DIFFUSION = "(jnp.roll(u, 1) - 2 * u + jnp.roll(u, -1))"
OWN = {"closure": "mine.py", "n_t": 2, "epochs": 2, "learning_rate": 0.1, "substeps": 1}


@pytest.fixture(scope="module")
def storage(tmp_path_factory):
    return tmp_path_factory.mktemp("storage")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    Path("mine.py").write_text("from layers import Closure")
    Path("layers.py").write_text(LAYERS.format(DIFFUSION))


@pytest.mark.slow
def test_the_tutorial(storage):
    page = (DOCS / "own-closure.md").read_text()
    for name in ("fno.py", "study.yaml"):
        assert (DOCS / "fno" / name).read_text() in page
        shutil.copy(DOCS / "fno" / name, name)
    problem = TINY | {"trajectories": {"train": 128, "validation": 4, "test": 8}}
    smaller = [f"problem={json.dumps(problem)}", "train.options.modes=8"]
    folder, *_ = run_inline("study.yaml", storage, overrides=smaller)
    Path("fno.py").unlink()
    scores = dict(folder.results().select("method", "test_score").iter_rows())
    assert scores["disc-opt"] < 0.96 * scores["none"]
    model = study.pull("fno", "model", storage=storage)
    found = study.evaluate(model, folder.problem().data_path(storage), trust_code=True)
    assert found.score == pytest.approx(scores["disc-opt"])


@pytest.mark.slow
def test_each_method_and_optimiser_learns_a_diffusion(storage):
    second_order = {"optimiser": "levenberg-marquardt", "probes": 4}
    space = [{"method": ["disc-opt", "opt-disc"]}, {"method": "disc-opt", **second_order}]
    fit = {"method": "derivative", "epochs": 100, "batch_size": 128, "select": "last"}
    space += [fit | {"schedule": "cosine"}, fit | second_order]
    folder, *_ = run_inline(tiny(space, train=OWN, name="all"), storage)
    results = folder.results()
    assert results["status"].to_list() == ["finished"] * 6
    baseline, *scores = results.filter(pl.col("method") != "derivative").sort("n_t")["test_score"]
    assert len(scores) == 3 and max(scores) < 0.98 * baseline

    # Derivative fitting of one weight has a closed form.
    train = read_split(folder.problem().data_path(storage), folder.problem(), "train")
    term = at(train.u, -1) - 2 * train.u + at(train.u, 1)
    best = (term * (train.dudt - paper_burgers(train.u, 1 / 16))).sum() / (term**2).sum()
    fitted, weights = results.filter(method="derivative"), weights_of(folder)
    for trial, optimiser in fitted.select("trial_id", "optimiser").rows():
        (weight,) = np.frombuffer(weights[trial], "f4")
        assert weight == pytest.approx(best, rel=0.05), optimiser


@pytest.mark.slow
def test_a_study_is_diagnosed_without_its_files(storage):
    folder, *_ = run_inline(tiny({"method": "disc-opt"}, train=OWN, name="one"), storage)
    Path("layers.py").unlink()
    study.diagnose("one", storage=storage, n_t=[2], rtol=[1e-3], notify=len)
    assert 0 < pl.read_parquet(folder.path / "adjoint.parquet")["error"].item() < 1e-3


@pytest.mark.slow
def test_stages_and_restarts_resume_to_the_same_bits_and_start_another_trial(storage):
    stages = [{"method": "derivative", "restart_every": 1}, {"method": "disc-opt"}]
    staged = tiny({"stages": stages}, train=OWN, checkpoint_seconds=1e-9)
    whole, *_ = run_inline(staged | {"name": "whole"}, storage)
    cut, *_ = run_inline(staged | {"name": "cut"}, storage, steps=2)
    assert {record.status for record in cut.records()} == {"finished", "running"}
    run_inline(staged | {"name": "cut"}, storage)
    assert weights_of(cut) == weights_of(whole)

    first = Model.load(study.pull("whole", "first", storage=storage), trust_code=True)
    space = {"method": "disc-opt", "start_from": "first", "learning_rate": 1e-6}
    run_inline(tiny(space, train=OWN, name="later"), storage)
    second = Model.load(study.pull("later", "second", storage=storage), trust_code=True)
    assert 0 < abs(second.weights - first.weights).item() < 1e-4
    with pytest.raises(InputError, match="first has another closure"):
        read_study(tiny(space | {"options": {"scale": 2}}, train=OWN))


@pytest.mark.parametrize("search", ["grid", {"algorithm": "random", "trials": 2}])
def test_nan_on_the_data_alone_is_refused_before_any_trial(storage, search):
    Path("layers.py").write_text(LAYERS.format("jnp.log(u + self.scale)"))
    space = {"method": "derivative", "options": {"scale": [100, 0]}}
    plan = read_study(tiny(space, train=OWN, search=search)).plan
    generated(plan.problem, storage)
    folder = StudyFolder(storage, "tiny")
    with pytest.raises(InputError, match=r"layers.py, line 6: .*nan.* ran from -"):
        Driver(folder, None, Progress(len)).run(plan)
    assert not list(folder.path.glob("trials/*/*"))


def test_code_that_was_sent_runs_only_when_trusted(tmp_path):
    sent = MadeUpStudy(tmp_path / "sent")
    generated(sent.problem, sent.folder.storage)
    card = sent.folder.trial(sent.trial(0.1, **OWN)) / "model" / "model.json"
    record_winner(sent.folder)
    card.write_text(
        card.read_text().replace("from layers", "open('ran', 'w').close(); from layers")
    )
    place = {"storage": sent.folder.storage}

    pulled = study.pull("demo", "model", **place)
    assert pulled.carries_code
    for source in (pulled, "models:/demo@best"):
        with pytest.raises(InputError, match=r"the closure 'mine.py'.*--trust-code"):
            study.predict(source, waves(1, 16), 1, **place)
        with pytest.raises(InputError, match="--trust-code"):
            study.evaluate(source, **place)
    with pytest.raises(InputError, match="--trust-code"):
        Model.load(pulled)
    for given in ({}, OWN):
        with pytest.raises(InputError, match="has another closure"):
            study.plan(tiny(given | {"method": "disc-opt", "start_from": "model"}), **place)
    study.report("demo", **place)
    assert not Path("ran").exists()
    study.predict(pulled, waves(1, 16), 1, trust_code=True)
    assert Path("ran").exists()


@pytest.mark.slow
def test_a_registered_model_says_that_it_has_code_and_needs_only_its_bundle(tmp_path):
    from mlflow import MlflowClient

    made = MadeUpStudy(tmp_path / "made")
    made.trial(0.1, **OWN, options={"scale": 50})
    record_winner(made.folder)
    for name in ("mine.py", "layers.py"):
        Path(name).unlink()
    assert Tracker(made.folder, print).close(interrupted=False).ok
    version = MlflowClient(f"sqlite:///{tmp_path}/made/mlflow.db").get_model_version("demo", "1")
    assert version.tags["carries_closure_code"] == "true"
    assert version.tags["carries_equation_code"] == "false"
    assert "Python code for the closure 'mine.py'" in version.description

    bundle = study.pull("demo", "model", storage=made.folder.storage).path
    metadata = yaml.safe_load((bundle / "MLmodel").read_text())["metadata"]
    assert (metadata["carries_closure_code"], metadata["carries_equation_code"]) == (True, False)
    np.save("in.npy", waves(2, 16))
    program = (
        "import mlflow.pyfunc, numpy as np; model = mlflow.pyfunc.load_model('model'); "
        "np.save('out.npy', model.predict(np.load('in.npy'), params={'steps': 3}))"
    )
    python = bare_python(tmp_path / "bare", (bundle / "requirements.txt").read_text().split())
    subprocess.run([python, "-I", "-c", program], check=True)
    expected = study.predict(bundle, waves(2, 16), 3, trust_code=True)
    assert np.array_equal(np.load("out.npy"), expected)
