"""The trainables, stepped by hand. `services/test_tune.py` gives them to a real Tuner."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from ray import tune
from support.runner import TINY, run_inline, tiny, weights_of, without_ray

from closure_study import study, trainables
from closure_study.closures import InputError, Model
from closure_study.closures.data import generate
from closure_study.closures.problems.dataset import read_split
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables import ClosureTrainable, DiscOptTrainable

SETTINGS = {"n_t": 2, "epochs": 7, "validate_every": 3, "learning_rate": 0.03}
CHAOTIC = TINY | {"metric": "vpt", "lyapunov_exponent": 1.0}


@pytest.fixture(scope="module")
def storage(tmp_path_factory):
    return tmp_path_factory.mktemp("storage")


@pytest.fixture
def start(storage):
    def start(trainable=DiscOptTrainable, **config):
        return without_ray(trainable, {"problem": TINY, "storage": storage, **SETTINGS, **config})

    return start


def results(trainable):
    found = [trainable.train()]
    while not found[-1]["done"]:
        found.append(trainable.train())
    return found


def saved(trainable, folder):
    trainable.save(str(folder))
    return Model.load(folder)


def validation_rmse(model, storage):
    problem = parse_problem(TINY)
    u = read_split(problem.data_path(storage), problem, "validation").u
    return np.sqrt(np.mean((model.predict(u[:, 0], 8) - u)[:, 1:] ** 2))


@pytest.mark.parametrize(
    ("name", "method"),
    [("Derivative", "derivative"), ("DiscOpt", "disc-opt"), ("OptDisc", "opt-disc")],
)
def test_each_strategy_gives_the_weights_that_a_study_does(start, storage, tmp_path, name, method):
    settings = SETTINGS | {"cut_every": 1, "rtol": 1e-2}  # Each applies to one method alone.
    trainable = start(getattr(trainables, f"{name}Trainable"), **settings, seed=3)
    assert [result["epoch"] for result in results(trainable)] == [3, 6, 7]
    folder, _, _ = run_inline(tiny(settings | {"method": method}, seeds=[3], name=name), storage)
    assert saved(trainable, tmp_path).weights.tobytes() in weights_of(folder).values()


def test_a_checkpoint_is_the_selected_model_and_the_result_its_score(start, storage, tmp_path):
    trainable = start(learning_rate=3.0, validate_every=1)
    found = results(trainable)
    best = min(result["latest_score"] for result in found)
    assert found[-1]["val_score"] == best < found[-1]["latest_score"]
    assert validation_rmse(saved(trainable, tmp_path), storage) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    "config",
    [
        {"schedule": "cosine"},
        {"restart_every": 4},
        {"stages": [{"method": "derivative", "epochs": 4}, {"optimiser": "levenberg-marquardt"}]},
    ],
)
def test_a_restore_at_every_step_changes_no_bit(start, tmp_path, config):
    alone, restored = start(**config), start(**config)
    for step, expected in enumerate(results(alone)):
        result = restored.train()
        for key in ("epoch", "loss", "val_score"):
            assert result[key] == expected[key]
        restored.save(str(tmp_path / str(step)))
        restored = start(**config)
        restored.restore(str(tmp_path / str(step)))
    assert restored.train()["done"]
    ours, theirs = saved(restored, tmp_path / "ours"), saved(alone, tmp_path / "theirs")
    assert ours.weights.tobytes() == theirs.weights.tobytes()


def restored_under(start, folder, before, after):
    first = start(**before)
    first.train()
    model = saved(first, folder)
    second = start(**before | after)
    second.restore(str(folder))
    return model, second


def test_on_a_restore_the_new_config_wins(start, storage, tmp_path):
    after = {"learning_rate": 1e-12, "substeps": 3, "n_t": 8, "epochs": 4}
    model, trainable = restored_under(start, tmp_path / "a", {}, after)
    (result,) = results(trainable)
    moved = saved(trainable, tmp_path / "b")
    np.testing.assert_allclose(moved.weights, model.weights, atol=1e-9)
    assert (result["epoch"], moved.card.solver.substeps) == (4, 3)
    assert result["val_score"] == pytest.approx(validation_rmse(moved, storage), rel=1e-5)


def test_a_restore_may_change_the_optimiser_but_not_the_network(start, tmp_path):
    _, trainable = restored_under(start, tmp_path / "a", {}, {"optimiser": "levenberg-marquardt"})
    found = results(trainable)
    assert found[-1]["loss"] < found[0]["loss"]
    with pytest.raises(InputError, match=r"another closure than the config asks for.*width=9"):
        restored_under(start, tmp_path / "b", {}, {"width": 3})


def test_a_cosine_schedule_ends_at_zero_although_n_t_changed_the_steps_an_epoch(start, tmp_path):
    before = {"schedule": "cosine", "epochs": 30, "validate_every": 15, "select": "last", "n_t": 1}
    after = {"n_t": 8, "validate_every": 1}
    _, trainable = restored_under(start, tmp_path, before, after)
    weights = [saved(trainable, tmp_path).weights for _ in range(15) if trainable.train()]
    moves = np.abs(np.diff(weights, axis=0)).max(axis=1)
    assert moves[-1] < 0.02 * moves[0]


@pytest.mark.parametrize(("problem", "worst"), [(TINY, 1e39), (CHAOTIC, -1)])
def test_a_diverged_trial_ends_with_the_worst_score_and_can_be_saved(
    start, tmp_path, problem, worst
):
    trainable = start(problem=problem, learning_rate=1e30)
    (result,) = results(trainable)
    assert (result["diverged"], result["val_score"]) == (True, worst)
    assert np.isfinite(saved(trainable, tmp_path).weights).all()
    again = start(problem=problem)
    again.restore(str(tmp_path))
    assert again.train()["diverged"]


def test_a_baseline_is_one_result(start):
    (result,) = results(start(ClosureTrainable, method="None"))
    assert result["epoch"] == 0 and math.isnan(result["loss"]) and 0 < result["val_score"] < 1


def test_a_reused_actor_starts_afresh(start):
    reused, fresh = start(), start(seed=1, n_t=np.int64(4))
    results(reused)
    assert reused.reset(dict(fresh.config))
    assert results(reused)[-1]["val_score"] == results(fresh)[-1]["val_score"]


@pytest.mark.parametrize(
    "bad",
    [
        {"learnig_rate": 0.1},
        {"n_t": 500},
        {"n_t": 2.5},
        {"epochs": True},
        {"c": 1},
        {"rtol": -1},
        {"method": "adjoint"},
        {"width": 4},
    ],
)
def test_a_bad_setting_fails_at_once_with_a_study_files_message(start, tmp_path, bad):
    config = {"method": "disc-opt", **bad}
    with pytest.raises(InputError) as ours:
        start(ClosureTrainable, storage=tmp_path, **config).train()
    with pytest.raises(InputError) as files:
        study.plan(tiny(SETTINGS | config), storage=tmp_path)
    assert str(files.value).endswith(f": {ours.value}")
    assert not list(tmp_path.iterdir()), "data were made first"


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"method": "opt-disc"}, "trains by disc-opt, not opt-disc"),
        ({"problem": None}, "problem: give an equation"),
        ({"problem": "kss"}, "problem: unknown equation 'kss'. Did you mean 'ks'"),
        ({"seed": -1}, "seed: must be a whole number"),
        ({"seeds": 3}, "Did you mean 'seed'"),
        ({"disc_opt:n_t": 3}, "unknown setting 'disc_opt:n_t'"),
        ({"stages.1.n_t": 3, "stages": 1}, "no such stage"),
        ({"n_t": print}, "holds what no study file could"),
    ],
)
def test_a_bad_config_is_refused(start, bad, message):
    with pytest.raises(InputError, match=message):
        start(**bad).train()


def test_trials_that_start_together_make_their_data_once(start, tmp_path, monkeypatch):
    made, real = [], generate.generate
    monkeypatch.setattr(generate, "generate", lambda *given: made.append(real(*given)))
    together = [start(storage=tmp_path, seed=seed) for seed in range(3)]
    with ThreadPoolExecutor() as pool:
        assert [result["epoch"] for result in pool.map(lambda t: t.train(), together)] == [3] * 3
    assert len(made) == 1


def test_paths_start_where_the_tuner_did(start, storage, tmp_path, monkeypatch):
    study.generate_data(TINY, tmp_path / "Mine.parquet", storage=storage, notify=lambda line: None)
    expected = start().train()["val_score"]
    monkeypatch.setenv("TUNE_ORIG_WORKING_DIR", str(tmp_path))
    assert start(problem="Mine.parquet").train()["val_score"] == expected
    start(storage="Cache").train()
    assert len(list((tmp_path / "Cache" / "data").glob("*.parquet"))) == 1


def test_a_driver_needs_no_jax():
    script = (
        "import sys; from closure_study import search_spaces, trainables;"
        "trainables.ClosureTrainable, search_spaces.param_space('ks-search');"
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_reserved_gpu_that_jax_does_not_see_is_an_error(start, monkeypatch):
    reserved = tune.PlacementGroupFactory([{"CPU": 1, "GPU": 0.5}])
    monkeypatch.setattr(tune.Trainable, "trial_resources", reserved)
    if jax.default_backend() != "cpu":
        pytest.skip("JAX sees a GPU")
    with pytest.raises(InputError, match=r"a GPU is reserved.*pip install.*gpus: 0"):
        start().train()


def test_a_conditional_key_applies_to_a_trainable_of_one_method(start):
    assert results(start(**{"disc-opt:epochs": 2, "opt-disc:epochs": 1}))[-1]["epoch"] == 2
