"""A user's own Tuner, with Ray's stock schedulers, searcher and callback."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.runner import TINY, environment, run_inline, tiny, weights_of

from closure_study.closures import Model

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("tune")]

PROLOGUE = """
import json, os, ray
from ray import tune
from ray.tune.schedulers import ASHAScheduler, PopulationBasedTraining
from closure_study import closures, search_spaces, trainables
ray.init(os.environ["HEAD"], runtime_env={"env_vars": {"CLOSURE_STUDY_STORAGE": os.getcwd()}})
TINY = json.loads(os.environ["TINY"])
here = lambda **more: tune.RunConfig(name="mine", storage_path=os.getcwd(), **more)
"""
EPILOGUE = """
json.dump([
    {"config": r.config, "at": r.checkpoint and r.checkpoint.path, "error": str(r.error)}
    | {"history": {} if r.error else r.metrics_dataframe.to_dict("list")}
    for r in grid
], open("trials.json", "w"))
"""


@pytest.fixture
def start(head, tmp_path, request):
    variables = head.variables | {"HEAD": head.address, "TINY": json.dumps(TINY)}
    variables |= {"HOME": str(tmp_path), "MLFLOW_DISABLE_TELEMETRY": "true"}

    def start(script):
        command = [sys.executable, "-c", PROLOGUE + script + EPILOGUE]
        with (tmp_path / "log").open("w") as log:
            process = subprocess.Popen(
                command, cwd=tmp_path, env=environment(**variables), stdout=log, stderr=log
            )
        request.addfinalizer(process.kill)
        return process

    return start


@pytest.fixture
def trials_of(start, tmp_path):
    def trials_of(script):
        assert start(script).wait(900) == 0, (tmp_path / "log").read_text()
        return json.loads((tmp_path / "trials.json").read_text())

    return trials_of


def test_the_manuals_example_stops_poor_trials_and_each_has_a_model(trials_of):
    page = (Path(__file__).parents[2] / "docs" / "tune.md").read_text()
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    smaller = {"equation": "ks", "snapshots": 96, "transient": 32}
    smaller["trajectories"] = {"train": 4, "validation": 4, "test": 1}
    trials = trials_of(
        "import numpy; numpy.random.seed(0)\n" + example.replace('"ks"', repr(smaller))
    )
    ends = [trial["history"]["epoch"][-1] for trial in trials]
    assert len(ends) == 8 and min(ends) < max(ends) == 40
    assert all(Model.load(trial["at"]).weights.size == 533 for trial in trials)


def test_optuna_asha_and_mlflow_get_past_diverged_and_misconfigured_trials(trials_of, tmp_path):
    trials = trials_of("""
import optuna
from ray.air.integrations.mlflow import MLflowLoggerCallback
from ray.tune.search.optuna import OptunaSearch
study = {"name": "s", "problem": TINY, "search": {"algorithm": "tpe", "trials": 9}, "space": {
    "method": "disc-opt", "n_t": 2, "epochs": 8, "validate_every": 2,
    "learning_rate": {"min": 1e-3, "max": 1e30, "log": True}}}
space = search_spaces.param_space(study) | {"width": tune.choice([4, 9])}
first = [{"learning_rate": rate, "width": 9} for rate in (1e30, 0.03, 1e29, 0.001)]
first.append({"learning_rate": 0.01, "width": 4})
storage = optuna.storages.InMemoryStorage()
grid = tune.Tuner(
    trainables.ClosureTrainable,
    param_space=space,
    tune_config=tune.TuneConfig(
        **search_spaces.objective(study), num_samples=5, reuse_actors=True, max_concurrent_trials=1,
        search_alg=OptunaSearch(points_to_evaluate=first, storage=storage),
        scheduler=ASHAScheduler(time_attr="epoch", max_t=8, grace_period=2),
    ),
    run_config=here(callbacks=[MLflowLoggerCallback("sqlite:///runs.db", experiment_name="s")]),
).fit()
assert grid.get_best_result().config["learning_rate"] == 0.03
assert [trial.state.name for trial in storage.get_all_trials(0)] == ["COMPLETE"] * 4 + ["FAIL"]
import mlflow
mlflow.search_runs(experiment_names=["s"]).to_json("runs.json", orient="records")
""")
    *ran, refused = trials
    assert [trial["history"]["diverged"][-1] for trial in ran] == [True, False, True, False]
    assert [trial["history"]["epoch"][-1] for trial in ran] == [1, 8, 1, 2]
    assert "width: a centred kernel has odd width" in refused["error"]
    runs = json.loads((tmp_path / "runs.json").read_text())
    logged = sorted(run["metrics.val_score"] for run in runs if run["status"] == "FINISHED")
    assert logged == pytest.approx(sorted(trial["history"]["val_score"][-1] for trial in ran))


def test_population_based_training_changes_settings_in_mid_trial(trials_of):
    good, copied, diverged = trials_of("""
every_core = {"cpu": ray.cluster_resources()["CPU"]}  # So the trials take turns, in a fixed order.
grid = tune.Tuner(
    tune.with_resources(trainables.DiscOptTrainable, every_core),
    param_space={"problem": TINY, "epochs": 12, "validate_every": 3, "n_t": 2,
                 "learning_rate": tune.grid_search([0.03, 1e-12, 1e30])},
    tune_config=tune.TuneConfig(
        metric="val_score", mode="min", reuse_actors=True,
        scheduler=PopulationBasedTraining(
            time_attr="epoch", perturbation_interval=3, quantile_fraction=0.5,
            hyperparam_mutations={"learning_rate": lambda: 0.02, "n_t": lambda: 4},
            resample_probability=1.0,
        ),
    ),
    run_config=here(),
).fit()
""")
    assert diverged["history"]["diverged"] == [True]
    assert (copied["config"]["learning_rate"], copied["config"]["n_t"]) == (0.02, 4)
    ours, theirs = copied["history"], good["history"]
    assert ours["epoch"][-1] == theirs["epoch"][-1] == 12
    assert ours["val_score"][-1] <= theirs["val_score"][0] < ours["val_score"][0]
    assert ours["loss"][-1] != theirs["loss"][-1], "the copy trained on with the donor's settings"


def test_a_killed_tuner_is_restored_and_ends_with_a_studys_weights(start, trials_of, tmp_path):
    space = {"method": "disc-opt", "n_t": 2, "epochs": 600, "validate_every": 20, "select": "last"}
    study = tiny(space | {"schedule": "cosine"}, seeds=[7])
    killed = start(f"""
import time
os.environ["TUNE_GLOBAL_CHECKPOINT_S"] = "0"
class Stall(tune.Callback):
    def on_trial_result(self, iteration, trials, trial, result):
        if result["epoch"] == 300 and not os.path.exists("midway"):
            open("midway", "w").close()
            time.sleep(900)
grid = tune.Tuner(
    trainables.ClosureTrainable,
    param_space=search_spaces.param_space({study}),
    run_config=here(
        callbacks=[Stall()], checkpoint_config=tune.CheckpointConfig(checkpoint_frequency=4)
    ),
).fit()
""")
    while not (tmp_path / "midway").exists():
        assert killed.poll() is None, (tmp_path / "log").read_text()
        time.sleep(0.1)
    killed.kill(), killed.wait()
    (trial,) = trials_of(
        "grid = tune.Tuner.restore(os.path.abspath('mine'), trainables.ClosureTrainable).fit()"
    )
    history = trial["history"]
    assert history["epoch"][-1] == 600 > 20 * history["iterations_since_restore"][-1]
    folder, _, _ = run_inline(study, tmp_path)
    assert Model.load(trial["at"]).weights.tobytes() in weights_of(folder).values()
