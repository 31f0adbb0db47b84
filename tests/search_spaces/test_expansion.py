import shutil

import numpy as np
import pytest
from support.runner import tiny, write_study

from closure_study.closures.architectures.cnn import Network
from closure_study.closures.common.errors import InputError
from closure_study.closures.models.card import ModelCard, Solver
from closure_study.closures.models.model import Model
from closure_study.search_spaces.plan import Plan
from closure_study.search_spaces.reader import read_study
from closure_study.search_spaces.sampler import Sampler


def trained(space, **entries):
    return [s for s in read_study(tiny(space, **entries)).plan.settings if s.method != "none"]


def test_settings_that_do_not_apply_do_not_multiply():
    space = {"method": ["derivative", "disc-opt", "opt-disc"], "n_t": [1, 2], "rtol": [1e-3, 1e-4]}
    methods = [settings.method for settings in trained(space)]
    assert [methods.count(name) for name in space["method"]] == [1, 2, 4]


def test_equal_settings_run_once_however_they_are_written():
    space = [{"method": "derivative", "learning_rate": [1e-3, 0.001]}, {"method": "derivative"}]
    assert len(trained(space)) == 1


def test_each_discretisation_in_use_gets_one_baseline():
    space = {"method": "derivative", "discretisation": ["spectral", "finite-volume"]}
    plan = read_study(tiny(space, problem="ks", seeds=3, train={"substeps": 2})).plan
    baselines = [t for t in plan.trials if t.settings.method == "none"]
    found = [(t.settings.discretisation, t.settings.substeps, t.seed) for t in baselines]
    assert found == [("spectral", 2, None), ("finite-volume", 2, None)]
    assert plan.trial_count == len(plan.trials) == 8


def test_listed_baselines_replace_the_implied_one():
    plan = read_study(tiny([{"method": "derivative"}, {"method": "none", "substeps": [1, 2]}])).plan
    assert [s.substeps for s in plan.settings if s.method == "none"] == [1, 2]


def test_a_listed_baseline_ignores_shared_stages():
    train = {"stages": [{"n_t": 1}, {"n_t": 2}]}
    plan = read_study(tiny({"method": ["none", "disc-opt"]}, train=train)).plan
    assert [len(settings.all_stages) for settings in plan.settings] == [1, 2]


def test_a_list_is_one_value_of_a_list_setting_and_a_list_of_lists_sweeps_it():
    assert [s.channels for s in trained({"method": "derivative", "channels": [2, 4, 1]})] == [
        (2, 4, 1)
    ]
    space = {"method": "derivative", "channels": [[2, 1], [2, 3, 1]], "score_at": [None, [1, 2]]}
    assert [(s.channels, s.score_at) for s in trained(space)] == [
        ((2, 1), None),
        ((2, 1), (1, 2)),
        ((2, 3, 1), None),
        ((2, 3, 1), (1, 2)),
    ]


def test_stages_are_swept_as_a_whole_and_from_within():
    curriculum = [{"method": "derivative"}, {"n_t": [2, 4]}]
    space = {"method": "disc-opt", "n_t": 8, "stages": [None, curriculum]}
    assert [[(stage.method, stage.n_t) for stage in s.all_stages] for s in trained(space)] == [
        [("disc-opt", 8)],
        [("derivative", None), ("disc-opt", 2)],
        [("derivative", None), ("disc-opt", 4)],
    ]


def test_a_huge_grid_is_refused_without_being_expanded():
    many = list(range(1, 1001))
    space = {"method": "derivative", "epochs": many, "batch_size": many, "substeps": many}
    with pytest.raises(InputError, match="2,000,000,000 trials, over the limit of 100,000"):
        trained(space, seeds=2)


def test_values_that_a_method_ignores_do_not_count_against_the_limit():
    many = list(range(1, 401))
    assert len(trained({"method": "derivative", "cut_every": many, "probes": many})) == 1


def test_a_range_is_checked_at_its_ends_before_anything_is_drawn():
    space = {"method": "disc-opt", "n_t": {"min": 1, "max": 9}}
    with pytest.raises(InputError, match="n_t: 9 is longer than the training data"):
        trained(space, search={"algorithm": "random", "trials": 2})


@pytest.mark.parametrize("search", ["grid", {"algorithm": "random", "trials": 3}])
def test_starting_models_are_found_beside_the_file_and_never_needed_again(tmp_path, search):
    problem = read_study(tiny({"method": "none"})).plan.problem
    card = ModelCard(
        **{key: getattr(problem, key) for key in ("equation", "cells", "dt")},
        discretisation="finite-volume",
        solver=Solver(name="tsit5", substeps=1),
        network=Network(channels=(2, 1), width=1),
    )
    for value in (1, 2):
        Model(card, np.full(3, value, "f4")).save(tmp_path / "Models" / str(value))
    space = {"method": "derivative", "start_from": [None, "Models/1", "Models/2"]}
    stored = read_study(write_study(tmp_path, tiny(space, search=search))).plan.model_dump_json()
    shutil.rmtree(tmp_path / "Models")

    plan = Plan.model_validate_json(stored)
    drawn = [draw.settings for draw in iter(Sampler(plan, []).draw, None)] if plan.blocks else []
    starts = {s.start_from and s.start_from.weights for s in (*plan.settings[1:], *drawn)}
    assert starts == {None, (1, 1, 1), (2, 2, 2)}
