import math

import polars as pl
import pytest
from ray.tune.search.variant_generator import generate_variants
from support.numerics import BURGERS, SMALL

from closure_study import study
from closure_study.closures import Model
from closure_study.closures.data.cache import generated
from closure_study.closures.problems.entry import parse_problem
from closure_study.search_spaces import param_space
from closure_study.search_spaces.reader import read_study
from closure_study.search_spaces.sampler import Sampler
from closure_study.trainables.config import read_config
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.trial import Trial
from closure_study.trainables.results.tables import results_table
from closure_study.trainables.settings import TrialSpec
from closure_study.trainables.windows import next_window, probe_settings, windows

KS = parse_problem("ks")
AUTO = {"method": "disc-opt", "n_t": "auto"}
TINY = AUTO | {"epochs": 8, "validate_every": 2, "snapshots": 5, "learning_rate": 0.03}
TINY |= {"batch_size": 24, **SMALL.model_dump()}  # One step an epoch, whatever the window.


@pytest.mark.parametrize(
    ("snapshots", "expected"),
    [
        (2, [1]),
        (4, [1, 3]),
        (65, [1, 2, 4, 8, 16, 32, 64]),
        (121, [1, 2, 4, 8, 15, 30, 60, 120]),
    ],
)
def test_windows_double_until_the_data_end(snapshots, expected):
    assert windows(resolve(AUTO | {"snapshots": snapshots}, KS), KS) == expected


def test_windows_end_where_a_gradient_would_fill_the_memory():
    # 8 samples of 64 KiB: a step keeps its substeps and two more states, or 51 MiB in all.
    wide = parse_problem({"equation": "ks", "cells": 2**14, "fine_cells": 2**15})
    assert windows(resolve(AUTO | {"substeps": 100}, wide), wide)[-1] == 30


def path(score, epochs=32):
    """The window of each epoch, where `score(n_t, done)` is what a probe would find."""
    settings, found = resolve(AUTO | {"epochs": epochs}, KS), [None]
    for done in range(epochs):
        found += [next_window(settings, KS, done, found[-1], lambda n, d=done: (score(n, d), 0))]
    return found[1:]


def test_the_window_grows_while_that_helps_and_never_shrinks():
    assert path(lambda n_t, _: abs(n_t - 8)) == [1] * 2 + [8] * 30
    assert path(lambda n_t, _: n_t) == [1] * 32
    late = path(lambda n_t, done: abs(n_t - (30 if done == 16 else 2)))
    assert late == [1] * 2 + [2] * 14 + [30] * 16


def test_a_window_that_blows_up_is_passed_only_if_the_shorter_do_too():
    assert path(lambda n_t, _: math.inf if n_t < 4 else n_t)[-1] == 4
    assert path(lambda n_t, _: math.inf if n_t > 4 else -n_t)[-1] == 4


def test_a_probe_starts_at_the_schedules_present_rate():
    settings = resolve(AUTO | {"epochs": 300, "schedule": "cosine", "cut_every": 4}, KS)
    probe = probe_settings(settings, 8, 100)
    assert (probe.epochs, probe.n_t, probe.cut_every) == (6, 8, 4)
    assert probe.learning_rate == pytest.approx(0.75e-3)
    assert probe_settings(settings, 4, 100).cut_every is None


def test_auto_stands_beside_numbers_in_grids_searches_and_tune(tmp_path):
    entries = {"name": "s", "problem": "ks", "space": AUTO | {"n_t": [4, "Auto"]}}
    planned = study.plan(entries, storage=tmp_path).trials[1:]
    assert [trial.settings.n_t for trial in planned] == [4, "auto"]
    configs = [each["config"] for _, each in generate_variants({"config": param_space(entries)})]
    specs = [read_config(config, tmp_path).spec for config in configs]
    assert [spec.trial_id for spec in specs] == [trial.trial_id for trial in planned]

    entries["space"]["n_t"] = ["auto", {"min": 1, "max": 2}]
    sampler = Sampler(read_study(entries | {"search": {"algorithm": "tpe", "trials": 3}}).plan, [])
    draws = [sampler.draw() for _ in range(3)]
    assert {draw.settings.n_t for draw in draws} == {1, 2, "auto"}
    assert all(map(sampler.covers, draws))


@pytest.fixture(scope="module")
def open_trial(tmp_path_factory):
    storage = tmp_path_factory.mktemp("storage")

    def open_trial(name, **given):
        spec = TrialSpec(problem=BURGERS, settings=resolve(TINY | given, BURGERS), seed=0)
        return Trial(spec, generated(BURGERS, storage), storage / name)

    return open_trial


def finish(trial):
    trial.advance()
    assert trial.record.status == "finished"
    return pl.read_parquet(trial.folder / "history.parquet")


@pytest.mark.parametrize(
    "given",
    [
        {"schedule": "cosine"},
        pytest.param({"method": "opt-disc", "snapshots": 3}, marks=pytest.mark.slow),
        pytest.param({"optimiser": "levenberg-marquardt", "probes": 8}, marks=pytest.mark.slow),
    ],
    ids=["cosine", "opt-disc", "levenberg-marquardt"],
)
def test_a_trial_resumed_at_every_epoch_ends_with_the_same_bits(open_trial, request, given):
    name = request.node.callspec.id
    whole = open_trial(f"{name}-whole", **given)
    history = finish(whole)
    assert history["n_t_chosen"][0] == 1 < history["n_t_chosen"][-1]
    for epoch in range(1, 8):
        open_trial(name, **given).advance(epoch)
    resumed = open_trial(name, **given)
    assert finish(resumed).drop("seconds").equals(history.drop("seconds"))
    models = [Model.load(trial.folder / "model") for trial in (whole, resumed)]
    assert models[0].weights.tobytes() == models[1].weights.tobytes()


def test_a_trial_equals_the_stages_along_its_path_and_tables_show_its_choice(open_trial):
    auto = open_trial("auto", select="last")
    history = finish(auto)
    runs = history["n_t_chosen"].rle().struct.unnest().rows()
    assert len(runs) > 1
    staged = open_trial("staged", select="last", stages=[{"epochs": k, "n_t": n} for k, n in runs])
    assert finish(staged)["n_t_chosen"].is_null().all()
    assert auto.state.weights.tobytes() == staged.state.weights.tobytes()

    results = pl.from_arrow(results_table(BURGERS, [auto.record, staged.record]))
    last = runs[-1][1]
    assert results.select("n_t", "n_t_chosen").rows() == [(None, last), (last, None)]
    assert results["train_seconds"][0] == pytest.approx(history["seconds"].sum())


def test_each_restart_begins_with_the_shortest_window(open_trial):
    chosen = finish(open_trial("restarts", restart_every=4))["n_t_chosen"]
    assert chosen[0] == chosen[4] == 1 < chosen[3]
