"""Closures and baselines as settings of a study."""

import numpy as np
import pytest
from support.numerics import KS, waves

from closure_study.closures import InputError, Model
from closure_study.closures.problems.entry import parse_problem
from closure_study.search_spaces.reader import read_study
from closure_study.trainables.methods.strategies import card_of

LM = "levenberg-marquardt"


def settings_of(space, problem="ks", **train):
    study = {"name": "s", "problem": problem, "space": space, "train": train}
    return read_study(study).plan.settings


def test_settings_of_another_closure_or_optimiser_do_not_multiply():
    space = {"method": "derivative", "closure": ["cnn", "Polynomial", "eddy-viscosity"]}
    space |= {"width": [3, 5], "degree": [1, 2, 3], "form": ["flux", "source"], "refine": [2, 4]}
    space |= {"learning_rate": [0.1, 0.2], "epochs": [5, 6], "channels": [[2, 1], [2, 2, 1]]}
    closures = [settings.closure for settings in settings_of(space, score_at=5)]
    assert {name: closures.count(name) for name in closures} == {
        None: 1,
        "cnn": 2**5,
        "polynomial": 2 * 3 * 2,
        "eddy-viscosity": 1,
    }


def test_a_linear_closure_is_fitted_by_least_squares_and_then_unrolled_by_adam():
    space = {"closure": "polynomial", "stages": [{"method": "derivative"}, {"method": "disc-opt"}]}
    stages = settings_of(space, epochs=7, learning_rate=1e-5)[-1].all_stages
    assert [(s.optimiser, s.epochs, s.learning_rate) for s in stages] == [
        ("least-squares", 1, None),
        ("adam", 7, 1e-5),
    ]


def test_the_unrefined_baseline_always_runs_too():
    found = settings_of({"method": "none", "refine": [2, 8]}, problem="burgers")
    assert [(s.refine, s.substeps) for s in found] == [(None, 4), (2, 4), (8, 9)]
    assert settings_of({"method": "none", "refine": [1, "none"]}) == settings_of({"method": "none"})


@pytest.mark.parametrize(("viscosity", "refine"), [(0.01, 4), (0.005, 8), (0.002, 32)])
def test_a_finer_grid_is_stable_at_its_default_steps(viscosity, refine):
    entry = {"equation": "burgers", "viscosity": viscosity}
    card = card_of(
        settings_of({"method": "none", "refine": refine}, entry)[-1], parse_problem(entry)
    )
    assert np.abs(Model(card, np.empty(0, "f4")).predict(waves(2, 64), 64)).max() < 2


def test_least_squares_has_no_use_for_a_starting_model(tmp_path):
    card = card_of(settings_of({"method": "derivative", "closure": "polynomial"})[-1], KS)
    Model(card, np.ones(20, "f4")).save(tmp_path)
    space = {"closure": "polynomial", "start_from": [None, str(tmp_path)]}
    assert (
        len(settings_of(space | {"stages": [{"method": "derivative"}, {"method": "disc-opt"}]}))
        == 2
    )
    assert len(settings_of(space | {"method": "disc-opt"})) == 3


def test_the_problem_gives_the_default_form():
    space = {"method": "derivative", "closure": ["cnn", "polynomial", "eddy-viscosity"]}
    found = settings_of(space, problem={"equation": "ks", "form": "source"})
    assert [settings.form for settings in found[1:]] == ["source", "source", "flux"]


def test_naming_the_papers_network_leaves_its_identity_as_it_was():
    plain, named = (
        settings_of({"method": "disc-opt", **given})[-1]
        for given in ({}, {"closure": "cnn", "form": "flux", "degree": 3})
    )
    assert plain == named and not {"closure", "form"} & plain.identity().keys()
    assert settings_of({"method": "disc-opt", "form": "source"})[-1].identity() != plain.identity()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"closure": "polynomial", "degree": 6, "width": 9},
            "5,004 terms, over the limit of 4,096",
        ),
        ({"closure": "polynomial", "degree": 10**9}, "degree: .* over the limit of 32"),
        ({"closure": "polynomial", "width": 4}, "odd width. Use 5"),
        ({"closure": "polynomal"}, "Did you mean 'polynomial'"),
        ({"optimiser": "least-squares"}, "linear in its parameters"),
        (
            {"closure": "polynomial", "optimiser": "least-squares", "method": "disc-opt"},
            "linear in",
        ),
        ({"closure": "eddy-viscosity", "optimiser": LM, "method": "opt-disc"}, "Use adam"),
        ({"stages": [{"closure": "polynomial"}]}, "closure holds for the whole trial"),
        ({"closure": "mine"}, "Or name a .py file"),
        ({"closure": "polynomial", "stages": [{"method": "disc-opt"}, {}]}, "would discard"),
        ({"form": "divergence"}, "form: must be 'flux' or 'source'"),
        ({"method": "none", "refine": 10**5}, "refine: this asks for 12,800,000 cells"),
        ({"method": "none", "refine": 1.5}, "refine: must be a valid integer"),
    ],
)
def test_what_cannot_work_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        settings_of({"method": "derivative", **given})
