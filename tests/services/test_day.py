"""A user's day against `deploy/`'s servers: storage on S3, and a cluster without this project."""

import json
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import requests
import yaml
from support.cluster import EPOCHS, assert_ends_like, browser_page, epochs, held_midway, write_study
from support.services import BUCKET, User
from support.tracking import TINY, bare_python, runs_of

from closure_study import closures, study
from closure_study.closures import Model
from closure_study.closures.common.files import locate
from closure_study.closures.problems.dataset import read_split
from closure_study.study.remote.package import requirements
from closure_study.study.storage.folder import StudyFolder

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("stack")]


@pytest.fixture(scope="module")
def cluster(stack, tmp_path_factory):
    python = bare_python(tmp_path_factory.mktemp("bare"), requirements())
    assert subprocess.run([python, "-Ic", "import closure_study"], capture_output=True).returncode
    ray = python.with_name("ray")
    ray.write_text(f"#!{python}\nfrom ray.scripts.scripts import main\nmain()\n")
    ray.chmod(0o755)
    with stack.cluster(python.parent) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def user(stack, stack_client, tmp_path_factory):
    home = tmp_path_factory.mktemp("laptop")
    write_study(home)
    return User(home, stack.client_environment())


@dataclass
class Day:
    folder: StudyFolder
    busy_nodes: int
    second_submit: str
    stopped_at: dict
    stopped_status: dict
    stopped_runs: set
    logs: list


@pytest.fixture(scope="module")
def day(user, cluster, stack_client):
    folder = StudyFolder(locate(user.environment["CLOSURE_STUDY_STORAGE"]), "day")
    submit = ("submit", "study.yaml", "--set", "name=day", "--address", cluster.address)
    user(*submit)
    with held_midway(cluster, folder):
        busy = sum(bool(node.trainers()) for node in (cluster.head, cluster.worker))
        refusal = user(*submit, status=2)
        user("stop", "day")
    status = json.loads(user("status", "day", "--json"))
    parent, trials = runs_of(stack_client, "day")
    statuses = {run.info.status for run in [parent, *trials.values()]}
    logs, stopped_at = [user("logs", "day")], epochs(folder)
    user("resume", "day", "--address", cluster.address)
    logs.append(user("logs", "day", "--follow"))
    return Day(folder, busy, refusal, stopped_at, status, statuses, logs)


def test_the_whole_day(day, user, left_alone, stack_client, tmp_path):
    assert day.busy_nodes == 2
    assert "already running" in day.second_submit
    assert day.stopped_status["state"] == "interrupted"
    assert "KILLED" in day.stopped_runs and "RUNNING" not in day.stopped_runs
    unfinished = sorted(epoch for epoch in day.stopped_at.values() if 0 < epoch < EPOCHS)
    resumed = sorted(map(int, re.findall(r"goes on from epoch (\d+)", day.logs[1])))
    assert unfinished and resumed == unfinished
    assert_ends_like(day.folder, left_alone, stack_client)

    # From another folder: once through the storage, and once with nothing but MLflow.
    elsewhere = User(tmp_path, user.environment)
    elsewhere("pull", "day", "--out", "stored")
    no_s3 = {"CLOSURE_STUDY_STORAGE": None, "AWS_SECRET_ACCESS_KEY": None}
    assert "version 1 of day at http" in elsewhere("pull", "day", "--out", "served", **no_s3)
    initial = np.sin(np.linspace(0, 2 * np.pi, 16, endpoint=False))[None]
    np.save(tmp_path / "in.npy", initial)
    expected = study.load_model("models:/day@best").predict(initial, 4)
    for model in ("stored", "served"):
        elsewhere("predict", model, "--initial", "in.npy", "--steps", 4, "--out", f"{model}.npy")
        assert np.array_equal(np.load(tmp_path / f"{model}.npy"), expected)
    trained = left_alone.results().filter(method="disc-opt")
    best = trained.sort(pl.col("val_score").mean().over("n_t"), "val_score")["trial_id"][0]
    winner = Model.load(left_alone.trial(best) / "model")
    assert np.array_equal(Model.load(tmp_path / "served").weights, winner.weights)


def test_the_interface_shows_runs_a_curve_and_the_alias(day, stack, stack_client, tmp_path):
    parent, trials = runs_of(stack_client, "day")
    (run,) = (each for each in trials.values() if each.info.run_name == "disc-opt n_t=4 seed=1")
    experiment = f"{stack.mlflow_uri}/#/experiments/{parent.info.experiment_id}"
    password = stack.secrets["MLFLOW_TRACKING_PASSWORD"]
    with browser_page(username="admin", password=password) as page:
        page.goto(f"{experiment}/runs/{parent.info.run_id}")
        for each in trials.values():
            page.get_by_role("link", name=each.info.run_name).first.wait_for()
        page.screenshot(path=tmp_path / "study.png")
        page.goto(f"{experiment}/runs/{run.info.run_id}/model-metrics")
        page.wait_for_function(
            """() => [...document.querySelectorAll('.js-plotly-plot')].some(
                plot => plot.data?.[0]?.x?.length > 200 && plot.querySelector('path.js-line'))"""
        )
        page.screenshot(path=tmp_path / "curves.png")
        page.goto(f"{stack.mlflow_uri}/#/models/day")
        page.get_by_text(re.compile(r"@\s*best")).first.wait_for()
        page.screenshot(path=tmp_path / "model.png")


def test_both_servers_refuse_without_credentials(stack, cluster, user):
    assert requests.get(f"{cluster.address}/api/jobs/").status_code == 401
    assert requests.get(f"{stack.mlflow_uri}/api/2.0/mlflow/experiments/search").status_code == 401
    submit = ("submit", "study.yaml", "--address", cluster.address)
    assert "needs a token" in user(*submit, status=1, RAY_AUTH_TOKEN=None, HOME=str(user.folder))
    assert "refuses this token" in user(*submit, status=1, RAY_AUTH_TOKEN="wrong")
    refusal = user("pull", "other", "--out", "x", status=1, MLFLOW_TRACKING_PASSWORD=None)
    assert "MLFLOW_TRACKING_USERNAME" in refusal


def test_no_secret_is_in_a_log_a_run_a_job_or_the_storage(day, stack, cluster, stack_client):
    token = {"Authorization": f"Bearer {stack.secrets['RAY_AUTH_TOKEN']}"}
    parent, trials = runs_of(stack_client, "day")
    texts = {"job logs": "".join(day.logs), "runs": repr([parent, *trials.values()])}
    texts["jobs"] = requests.get(f"{cluster.address}/api/jobs/", headers=token).text
    places = {name: text.encode() for name, text in texts.items()}
    for entry in stack.s3().list_objects_v2(Bucket=BUCKET)["Contents"]:
        places[entry["Key"]] = stack.s3().get_object(Bucket=BUCKET, Key=entry["Key"])["Body"].read()
    ray_files = Path(cluster.head.environment["TMPDIR"]).glob("ray/session_latest/**/*")
    for path in [*stack.folder.glob("*.log"), *ray_files]:
        if path.is_file():
            places[str(path)] = path.read_bytes()
    assert {"job.json", "raylet.out", "trial.json"} <= {Path(name).name for name in places}
    leaks = [
        (name, place)
        for name, secret in stack.secrets.items()
        for place, content in places.items()
        if secret.encode() in content
    ]
    assert not leaks


def test_data_an_equation_and_a_starting_model_travel(cluster, left_alone, stack_client, tmp_path):
    mine = tmp_path / "mine"
    study.pull("alone", mine / "start", storage=left_alone.storage)
    weights = Model.load(mine / "start").weights
    shutil.copy(Path(closures.__file__).parent / "equations/burgers.py", mine / "own.py")
    problem = TINY | {"equation": str(mine / "own.py")}
    shutil.move(study.generate_data(problem, storage=mine / "made"), mine / "data.parquet")
    file = {"name": "mine", "problem": {"data": "data.parquet", "equation": "own.py"}}
    file["space"] = {"method": "disc-opt", "n_t": 2, "epochs": 1, "learning_rate": 1e-9}
    file["train"] = {"start_from": "start"}
    (mine / "study.yaml").write_text(yaml.safe_dump(file))

    # The cluster shares this machine's disk, so the originals go as soon as the job is sent.
    storage = tmp_path / "shared folder"
    job = study.submit(
        mine / "study.yaml", cluster.address, storage=storage, notify=lambda _: shutil.rmtree(mine)
    )
    log = "\n".join(job.follow())
    assert job.status == "succeeded", log
    trained = study.load_model("models:/mine@best", trust_code=True)
    assert np.allclose(trained.weights, weights, atol=1e-6)
    assert "user's Python code" in stack_client.get_model_version("mine", "1").description
    with pytest.raises(study.InputError, match="--trust-code"):
        study.load_model("models:/mine@best")


def test_a_search_on_two_fields_travels_with_its_files(cluster, stack_client, tmp_path):
    (mine := tmp_path / "mine").mkdir()
    shutil.copy(Path(__file__).parents[2] / "docs/ginzburg-landau/ginzburg_landau.py", mine)
    (mine / "own.py").write_text("from ginzburg_landau import *")
    problem = {"equation": "own.py", "length": 16, "cells": 16, "fine_cells": 64}
    problem |= {"snapshots": 141, "transient": 60, "long_run_steps": 80}
    problem["trajectories"] = {"train": 8, "validation": 8, "test": 8}
    space = {"method": "derivative", "closure": "polynomial", "degree": 1, "substeps": 2}
    space["weight_penalty"] = {"min": 1e-6, "max": 1e-3, "log": True}
    file = {"name": "waves", "problem": problem, "space": space}
    file["search"] = {"algorithm": "tpe", "trials": 2}
    (mine / "study.yaml").write_text(yaml.safe_dump(file))

    folder = StudyFolder(tmp_path / "shared", "waves")
    job = study.submit(
        mine / "study.yaml",
        cluster.address,
        storage=folder.storage,
        notify=lambda _: shutil.rmtree(mine),
    )
    log = "\n".join(job.follow())
    assert job.status == "succeeded", log
    results, runs = folder.results(), runs_of(stack_client, "waves")[1]
    logged = {trial: run.data.metrics["test_score"] for trial, run in runs.items()}
    assert logged == dict(results.select("trial_id", "test_score").rows()) and len(logged) == 3

    # The registry's model keeps its correlation for as long as the best trial is said to.
    model, problem = study.load_model("models:/waves@best", trust_code=True), folder.problem()
    truth = read_split(problem.data_path(folder.storage), problem, "validation").u
    both = np.array([model.predict(truth[:, 0], 80), truth]) / np.c_[list(problem.spreads)]
    ours, theirs = (both - both.mean(axis=-1, keepdims=True)).reshape(2, 8, 81, -1)
    lost = (ours * theirs).sum(-1) < 0.95 * np.sqrt((ours**2).sum(-1) * (theirs**2).sum(-1))
    lost[:, -1] = True
    best = results.filter("searched")["val_score"].max()
    assert 0.2 * lost.argmax(axis=1).mean() == pytest.approx(best, abs=0.06)


def test_what_the_cluster_cannot_run_is_said_by_submit(cluster, user):
    submit = ("submit", "study.yaml", "--address", cluster.address)
    assert "which no node has" in user(*submit, "--set", "resources.gpus=1", status=2)
    # To each process this path means its own folder, as a laptop's means nothing to a cluster.
    refusal = user(*submit, "--storage", "/proc/self/cwd/local", status=2)
    assert "the cluster cannot see the storage" in refusal
    assert not list((user.folder / "local").iterdir())


def test_the_other_commands_work_on_s3_and_delete_leaves_nothing(day, user, stack, stack_client):
    def keys(prefix):
        return [
            each["Key"]
            for each in stack.s3().list_objects_v2(Bucket=BUCKET, Prefix=prefix).get("Contents", [])
        ]

    copy = StudyFolder(day.folder.storage, "copy")
    copy.path.fs.copy(day.folder.path.path, copy.path.path, recursive=True)
    assert not [key for key in keys("storage/") if re.search(r"previous|probe|holds/", key)]
    assert "copy" in user("status")
    assert "index.html" in user("report", "copy")
    assert "RMSE" in user("evaluate", "models:/day@best")
    assert stack.mlflow_uri in user("ui")
    experiment = runs_of(stack_client, "copy")[0].info.experiment_id
    assert keys(f"storage/mlflow-artifacts/{experiment}/")

    assert "--yes" in user("delete", "copy", status=2)
    user("delete", "copy", "--yes")
    assert not keys("storage/studies/copy") + keys(f"storage/mlflow-artifacts/{experiment}/")
    assert stack_client.get_experiment_by_name("copy") is None
    assert not stack_client.search_registered_models("name = 'copy'")
    assert day.folder.exists() and len(runs_of(stack_client, "day")[1]) == 5


def test_the_doctor_examines_each_node_of_a_cluster_that_lacks_this_project(user, cluster, stack):
    said = user("doctor", "--address", cluster.address)
    for check in ("versions", "cores", "GPU", "compiler", "storage"):
        assert re.search(rf"ok +{check} +127.0.0.[23], 127.0.0.[23]: ", said), said
    assert re.search(r"ok +MLflow +the driver: ", said) and stack.mlflow_uri in said
    assert said.endswith("A study can run.\n")
    keys = [each["Key"] for each in stack.s3().list_objects_v2(Bucket=BUCKET).get("Contents", ())]
    assert not [key for key in keys if ".doctor" in key]

    refusal = user("doctor", "--address", cluster.address, status=1, RAY_AUTH_TOKEN="wrong")
    assert "refuses this token" in refusal and "RAY_AUTH_TOKEN" in refusal
