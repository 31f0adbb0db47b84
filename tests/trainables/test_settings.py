import numpy as np
import pytest
from support.numerics import SMALL, some_weights

from closure_study.closures import InputError, Model
from closure_study.closures.models.dynamics import card_for
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables.defaults import KEYS, resolve
from closure_study.trainables.results.tables import RESULTS
from closure_study.trainables.settings import TrialSpec

KS, BURGERS = parse_problem("ks"), parse_problem("burgers")


def trial_id(problem=KS, seed=0, **given):
    return TrialSpec(problem=problem, settings=resolve(given, problem), seed=seed).trial_id


@pytest.mark.parametrize(
    ("problem", "given", "expected"),
    [
        (KS, {"method": "disc-opt"}, ("spectral", 30, 121, 5000, 8, 1)),
        (KS, {"method": "opt-disc", "n_t": 144}, ("spectral", 144, 145, 100, 8, 4)),
        (KS, {"method": "derivative", "snapshots": "all"}, ("spectral", None, 481, 1000, 128, 4)),
        (BURGERS, {"method": "derivative"}, ("finite-volume", None, 65, 10000, 64, 4)),
        (BURGERS, {"method": "disc-opt"}, ("finite-volume", 64, 65, 20000, 8, 1)),
    ],
)
def test_defaults_are_the_papers(problem, given, expected):
    s = resolve(given, problem)
    assert (s.discretisation, s.n_t, s.snapshots, s.epochs, s.batch_size, s.substeps) == expected


def test_identities_never_change():
    assert trial_id(method="disc-opt") == "5326e1605434"
    assert trial_id(BURGERS, 2, method="opt-disc", clip_radius=0.01) == "0eb480069b7b"


def test_settings_that_do_not_apply_do_not_multiply():
    assert trial_id(method="derivative", n_t=200, c=1, rtol=0.1) == trial_id(method="derivative")
    assert trial_id(method="disc-opt", c=0, cut_every=30) == trial_id(method="disc-opt", c=0.0)
    assert trial_id(method="disc-opt", n_t=1, c=2) == trial_id(method="disc-opt", n_t=1)
    assert trial_id(method="disc-opt", stages=[{"n_t": 4}]) == trial_id(method="disc-opt", n_t=4)


def test_settings_seed_and_data_each_make_another_trial():
    others = [{"seed": 1}, {"c": 1}, {"problem": parse_problem({"equation": "ks", "seed": 1})}, {}]
    assert len({trial_id(method="disc-opt", **other) for other in others}) == 4


def test_a_starting_model_is_known_by_its_weights_not_its_place(tmp_path):
    card = card_for(KS, "spectral", 1, SMALL)
    for name, seed in [("a", 0), ("copy", 0), ("other", 1)]:
        Model(card, some_weights(SMALL, seed).astype(np.float32)).save(tmp_path / name)
    a, copy, other = (
        trial_id(method="disc-opt", start_from=str(tmp_path / name))
        for name in ("a", "copy", "other")
    )
    assert a == copy != other
    with pytest.raises(InputError, match="Leave width out"):
        trial_id(method="disc-opt", start_from=str(tmp_path / "a"), width=5)


@pytest.mark.parametrize(
    ("both", "longer", "continues"),
    [
        ({}, {}, True),
        ({"score_at": [5]}, {"score_at": [5, 15]}, True),
        ({}, {"score_at": [5]}, False),
        ({"schedule": "cosine"}, {}, False),
        ({"n_t": "auto"}, {}, False),
        ({}, {"learning_rate": 0.1}, False),
        ({}, {"epochs": 10}, False),
        ({"stages": [{"n_t": 1, "epochs": 3}, {}]}, {}, True),
        ({"stages": [{"n_t": 1}, {}]}, {}, False),
    ],
)
def test_a_longer_trial_continues_a_shorter_only_if_that_is_the_same(both, longer, continues):
    shorter = {"method": "disc-opt", "epochs": 10, **both}
    assert (
        resolve(shorter | {"epochs": 20} | longer, KS).continues(resolve(shorter, KS)) == continues
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"nt": 3}, "Did you mean 'n_t'"),
        ({"method": "discopt"}, "Did you mean 'disc-opt'"),
        ({"n_t": 0}, "n_t: must be greater than or equal to 1"),
        ({"n_t": True}, "n_t: must be a number"),
        ({"n_t": "automatic"}, "n_t: must be a whole number or auto, but is 'automatic'"),
        ({"n_t": "auto", "snapshots": 1}, "Raise snapshots"),
        ({"n_t": 65}, "Give 64 or fewer"),
        ({"n_t": 8, "snapshots": 8}, "Raise snapshots"),
        ({"learning_rate": float("nan")}, "learning_rate: must be a finite number"),
        ({"c": 1}, "Lyapunov exponent"),
        ({"discretisation": "spectral"}, "no spectral form"),
        ({"width": 4}, "odd width"),
        ({"channels": [4, 4]}, "must start with 2"),
        ({"epochs": 5, "score_at": [6]}, "past the trial's 5 epochs"),
        ({"optimiser": "levenberg-marquardt", "method": "opt-disc"}, "Use adam"),
        ({"optimiser": "levenberg-marquardt", "channels": [2, 64, 64, 1]}, "up to 4096 parameters"),
        ({"stages": [{}, {"width": 3}]}, "stage 2: width holds for the whole trial"),
        ({"stages": [{"n_t": 0}]}, "stage 1: n_t: must be greater"),
    ],
)
def test_impossible_settings_name_the_remedy(given, message):
    with pytest.raises(InputError, match=message):
        resolve({"method": "disc-opt", **given}, BURGERS)


def test_every_setting_has_a_column_of_results():
    assert set(KEYS) <= set(RESULTS.names)
