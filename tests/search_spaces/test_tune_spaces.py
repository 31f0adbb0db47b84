from pathlib import Path

import numpy as np
import pytest
import yaml
from ray.tune.search.optuna import OptunaSearch
from ray.tune.search.variant_generator import generate_variants
from ray.tune.utils.util import merge_dicts
from support.problems import ENTRIES

from closure_study import study
from closure_study.closures import InputError, Model
from closure_study.closures.architectures.polynomial import Polynomial
from closure_study.closures.models.dynamics import card_for
from closure_study.search_spaces import objective, paper, param_space
from closure_study.search_spaces.reader import read_study
from closure_study.trainables.config import read_config

GRIDS = [name for name in study.presets() if read_study(name).plan.search.is_grid]
ELSEWHERE = Path("/")


def spec_of(config):
    return read_config(config, ELSEWHERE).spec


def expanded(space):
    """As Tune's default searcher does."""
    return [variant["config"] for _, variant in generate_variants({"config": space})]


def suggested(space, count=60):
    """As a Tuner asks OptunaSearch."""
    searcher = OptunaSearch(seed=0)
    assert searcher.set_search_properties("val_score", "max", space)
    return [merge_dicts(space, searcher.suggest(str(number))) for number in range(count)]


def search(space, **train):
    entries = {"name": "s", "problem": "ks", "space": space, "train": train, "seeds": [5, 6]}
    return entries | {"search": {"algorithm": "tpe", "trials": 9}}


@pytest.mark.parametrize("preset", GRIDS)
def test_a_grid_gives_the_trained_trials_that_plan_lists(preset, tmp_path):
    listed = [t.trial_id for t in study.plan(preset, storage=tmp_path).trials if t.seed is not None]
    assert [spec_of(config).trial_id for config in expanded(param_space(preset))] == listed


def test_a_study_files_paths_hold_in_any_folder(tmp_path):
    (tmp_path / "Mine.py").write_text(read_study("ks-best").problem.equation.code.source)
    space = {"method": "disc-opt", "start_from": "First"}
    (tmp_path / "s.yaml").write_text(
        yaml.safe_dump({"name": "s", "problem": {"equation": "Mine.py"}, "space": space})
    )
    plan = read_study("ks-best").plan
    card = card_for(plan.problem, "spectral", 1, plan.settings[-1].network)
    Model(card, np.ones(card.network.parameters, "f4")).save(tmp_path / "First")
    (config,) = expanded(param_space(tmp_path / "s.yaml", ["train.epochs=3"]))
    planned = read_study(tmp_path / "s.yaml", ["train.epochs=3"]).plan.trials[-1]
    assert spec_of(config).trial_id == planned.trial_id


def test_one_entry_gives_plain_domains_with_both_ends():
    entry = {"method": ["derivative", "disc-opt"], "n_t": {"min": 2, "max": 4}, "epochs": 7}
    space = param_space(search(entry))
    assert space.keys() == {"problem", "seed", "method", "n_t", "epochs"}
    specs = [spec_of(config) for config in suggested(space)]
    assert {(spec.seed, spec.settings.epochs) for spec in specs} == {(5, 7)}
    assert {spec.settings.n_t for spec in specs} == {None, 2, 3, 4}


def test_each_method_of_a_search_keeps_its_own_ranges():
    drawn = [spec_of(config).settings for config in suggested(param_space("ks-search"))]
    assert {(s.method, s.epochs, s.validate_every) for s in drawn} == {
        ("derivative", 180, 50),
        ("disc-opt", 90, 10),
        ("opt-disc", 27, 3),
    }
    assert min(s.n_t for s in drawn if s.method == "opt-disc") >= 2
    radii = {s.clip_radius for s in drawn}
    assert None in radii and len(radii) > 10 and all(1e-6 <= r <= 0.1 for r in radii - {None})


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_a_finite_search_reaches_the_settings_of_its_grid_and_no_others():
    staged = {"stages": [{"method": "derivative"}, {"method": "disc-opt", "n_t": [2, 4]}]}
    both = {"method": "disc-opt", "optimiser": ["adam", "levenberg-marquardt"], "epochs": 5}
    entries = search([staged, both | {"channels": [[2, 1], [2, 3, 1]]}], learning_rate=[0.1, 0.2])
    grid = read_study(entries | {"search": "grid", "seeds": [5]}).plan.trials[1:]
    drawn = {spec_of(config).trial_id for config in suggested(param_space(entries), 150)}
    assert drawn == {spec.trial_id for spec in grid}


@pytest.mark.parametrize(
    ("problem", "longest", "weighted"), [("ks", 144, True), ("burgers", 64, False)]
)
def test_every_draw_from_the_papers_space_can_run(problem, longest, weighted):
    space = paper(problem)
    drawn = [spec_of(config).settings for config in suggested(space | {"epochs": 2})]
    assert {settings.method for settings in drawn} == {"derivative", "disc-opt", "opt-disc"}
    assert (space["n_t"].lower, space["n_t"].upper - 1) == (1, longest)
    assert any(settings.c for settings in drawn) == weighted


def test_the_objective_follows_the_metric():
    assert objective("ks-search") == objective("ks") == {"metric": "val_score", "mode": "max"}
    assert objective({"equation": "ks", "metric": "rmse"})["mode"] == "min"


def test_a_study_of_baselines_has_no_space():
    with pytest.raises(InputError, match="only baselines"):
        param_space({"name": "s", "problem": "ks", "space": {"method": "none"}})


def test_a_starting_model_and_its_closure_stay_with_their_own_entry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    closure = Polynomial(degree=2, width=3)
    card = card_for(read_study("ks-best").problem, "spectral", 1, closure)
    Model(card, np.ones(closure.parameters, "f4")).save("polynomial")
    fitted = {"method": "derivative", "closure": "polynomial", "degree": [1, 3]}
    space = param_space(search([{"method": "disc-opt", "start_from": "polynomial"}, fitted]))
    drawn = [spec_of(config).settings for config in suggested(space, 30)]
    assert {(s.method, s.degree, bool(s.start_from)) for s in drawn} == {
        ("disc-opt", 2, True),
        ("derivative", 1, False),
        ("derivative", 3, False),
    }


@pytest.mark.parametrize("kind", ENTRIES)
def test_spaces_serve_every_kind_of_problem(kind):
    problem = ENTRIES[kind] | {"metric": "correlation"}
    space = [{"method": "disc-opt", "closure": ["cnn", "polynomial"]}]
    space += [{"stages": [{"method": "derivative"}, {"method": "opt-disc"}]}]
    grid = {"name": "s", "problem": problem, "space": space}
    listed = [spec.trial_id for spec in read_study(grid).plan.trials if spec.seed is not None]
    assert [spec_of(config).trial_id for config in expanded(param_space(grid))] == listed
    assert objective(grid) == {"metric": "val_score", "mode": "max"}
    drawn = map(spec_of, suggested(paper(problem), count=4))
    assert {spec.problem for spec in drawn} == {read_study(grid).problem}
