import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.numerics import BURGERS, SMALL, paper_burgers, paper_closure, some_weights, waves

from closure_study.closures import InputError, Model
from closure_study.closures.models.dynamics import card_for


@pytest.fixture
def model():
    return Model(card_for(BURGERS, "finite-volume", 4, SMALL), some_weights(SMALL).astype("f4"))


@pytest.fixture
def folder(model, tmp_path):
    model.save(tmp_path / "model")
    return tmp_path / "model"


def test_a_saved_model_predicts_the_solution_of_its_stored_arrays(folder):
    arrays, (u,) = dict(np.load(folder / "weights.npz")), waves(1, 16)
    times = np.arange(6) * BURGERS.dt

    def slope(_, u):
        return paper_burgers(u, 1 / 16) + paper_closure(arrays, u)

    exact = solve_ivp(slope, (0, times[-1]), u, t_eval=times, rtol=1e-9, atol=1e-10).y.T
    np.testing.assert_allclose(Model.load(folder).predict([u], 5), [exact], atol=2e-5)


def edit_card(folder, **changes):
    card = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(card | changes))


def edit_weights(folder, **changes):
    np.savez(folder / "weights.npz", **(dict(np.load(folder / "weights.npz")) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "weights.npz").unlink(), "has no weights.npz"),
        (lambda f: (f / "weights.npz").write_bytes(b"PK\x03\x04"), "not a whole .npz"),
        (lambda f: (f / "weights.npz").write_bytes(b""), "not a whole .npz"),
        (lambda f: (f / "model.json").write_text("{"), "not valid JSON"),
        (lambda f: (f / "model.json").write_text("[]"), "no format number"),
        (lambda f: edit_card(f, format=4), "Upgrade closure-study"),
        (lambda f: edit_card(f, cells=0), "cells: must be greater"),
        (lambda f: edit_card(f, discretisation="spectral"), "no spectral form"),
        (lambda f: edit_weights(f, bias_0=np.zeros(3)), r"bias_0 has shape \(3,\)"),
        (lambda f: edit_weights(f, bias_0=[np.nan, 0]), "finite real numbers"),
        (lambda f: edit_weights(f, bias_0=np.array([{}, {}])), "archive of numbers"),
        (lambda f: edit_weights(f, bias_2=np.zeros(1)), "model.json asks for"),
    ],
)
def test_a_damaged_folder_is_refused(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        Model.load(folder)


@pytest.mark.parametrize(
    ("initial", "steps", "message"),
    [
        (np.zeros(17), 1, r"shape \(17,\), .* takes \(trajectory, 16\), or \(16,\)"),
        (np.zeros((2, 17)), 1, r"shape \(2, 17\)"),
        (np.zeros((1, 16), complex), 1, "real numbers"),
        (np.where(np.arange(16) == 3, np.nan, 0)[None], 1, "trajectory 0, cell 3"),
        (np.zeros((1, 16)), -1, "0 or more"),
        (np.zeros((1, 16)), np.inf, "whole number"),
        (np.zeros((1, 16)), np.nan, "whole number"),
        (np.zeros((1, 16)), 10**400, r"steps: .* 1\.00e\+400 steps, over the limit of 100,000,000"),
        (np.zeros((100, 16)), 10**7, "prediction: .* 60 GiB, over the limit of 16"),
        (np.full((1, 16), 1e39), 1, "that float32 can hold"),
        (np.ma.masked_equal([np.arange(16)], 3), 1, "masked values"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_bad_request_is_refused(model, initial, steps, message):
    with pytest.raises(InputError, match=message):
        model.predict(initial, steps)
