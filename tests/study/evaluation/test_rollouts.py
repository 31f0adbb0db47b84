import json
import shutil

import numpy as np
import polars as pl
import pytest
from support.analysis import TINY_BURGERS, train

from closure_study import analysis, study
from closure_study.analysis.figures import fields, long_runs
from closure_study.analysis.records import read_studies
from closure_study.closures.metrics.spectra import energy_spectrum
from closure_study.closures.models.model import Model
from closure_study.closures.problems.dataset import read_split
from closure_study.study.evaluation.rollouts import write_rollouts

STUDY = {"name": "tiny", "problem": TINY_BURGERS}
POOR, BETTER = (
    {"method": "disc-opt", "n_t": 8, "init": "zero", "epochs": epochs} for epochs in (1, 20)
)


@pytest.fixture
def folder(tmp_path):
    return train(STUDY | {"space": POOR}, tmp_path)


def test_the_spectrum_of_known_waves():
    x = np.arange(16) / 16
    u = 5 + 2 * np.sin(2 * np.pi * 3 * x) + np.cos(2 * np.pi * 8 * x)
    energy = energy_spectrum(np.stack([u, u]))
    assert energy == pytest.approx([0, 0, 1, 0, 0, 0, 0, 0.5])
    assert energy.sum() == pytest.approx(u.var() / 2)


@pytest.mark.parametrize(
    ("changes", "steps"), [({"horizon": 3}, 8), ({"horizon": 3, "lyapunov_exponent": 1}, 60)]
)
def test_statistics_span_twenty_horizons_if_chaotic_and_else_the_data(tmp_path, changes, steps):
    folder = train(STUDY | {"problem": TINY_BURGERS | changes, "space": POOR}, tmp_path)
    write_rollouts(folder)
    problem, trial = folder.problem(), analysis.winner(folder.results()).trial_id
    truth = read_split(problem.data_path(tmp_path), problem, "test").u
    # Four trajectories give a chaotic flow's eight runs two starts each.
    starts = np.concatenate([truth[:, 0], truth[:, 4]]) if problem.chaotic else truth[:, 0]
    predicted = Model.load(folder.trial(trial) / "model").predict(starts, steps)
    for key, u in ((None, truth[:, 1:]), (trial, predicted[:, 1:])):
        spectrum, values = (
            pl.read_parquet(folder.path / f"{name}.parquet").filter(
                pl.col("trial_id").eq_missing(key)
            )
            for name in ("spectra", "distributions")
        )
        assert spectrum.select("rollouts", "steps").row(0) == u.shape[:2]
        assert spectrum["energy"].sum() == pytest.approx(u.var(axis=2).mean() / 2, rel=1e-4)
        width = values["u"][1] - values["u"][0]
        below = values.head(40)["density"].sum() * width
        assert below == pytest.approx(np.mean(u < values["u"][39] + width / 2), abs=2e-3)
        assert values["density"].sum() * width == pytest.approx(1)


def test_a_report_never_runs_a_closures_code(folder, tmp_path):
    mark, trial = tmp_path / "ran", analysis.winner(folder.results()).trial_id
    path = folder.trial(trial) / "model" / "model.json"
    source = f"open({str(mark)!r}, 'w')"
    module = {"closure": "module", "file": "mine.py", "source": source, "form": "source"}
    module |= {"length": 1, "cells": 16, "arrays": [["w", [1]]]}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"network": module, "format": 2}))
    np.savez(path.with_name("weights.npz"), w=np.ones(1, np.float32))
    assert "Not shown: disc-opt." in study.report("tiny", storage=folder.storage).read_text()
    assert not mark.exists()
    with pytest.raises(study.InputError, match="no Flax module named Closure"):
        write_rollouts(folder)
    assert mark.exists()


def test_the_rollout_is_the_one_that_was_scored(folder):
    write_rollouts(folder)
    problem, best = folder.problem(), analysis.winner(folder.results())
    truth = read_split(problem.data_path(folder.storage), problem, "test")
    rows = pl.read_parquet(folder.path / "rollouts.parquet")
    assert (rows.filter(pl.col("trial_id").is_null())["u"].to_numpy() == truth.u[0]).all()
    scores = pl.read_parquet(folder.path / "scores.parquet")
    for trial in (best.trial_id, best.baseline_trial_id):
        error = rows.filter(trial_id=trial)["u"].to_numpy()[1:] - truth.u[0, 1:]
        scored = scores.filter(trial_id=trial, split="test", trajectory=rows["trajectory"][0])
        assert np.sqrt(np.mean(error**2)) == pytest.approx(scored["score"].item(), rel=1e-4)


def test_pictures_are_written_once_and_follow_the_winner(folder):
    path = folder.path / "rollouts.parquet"
    write_rollouts(folder)
    written = path.stat().st_mtime_ns
    write_rollouts(folder)
    assert path.stat().st_mtime_ns == written

    train(STUDY | {"space": [POOR, BETTER]}, folder.storage)
    best = analysis.winner(folder.results())
    assert best.label == "disc-opt epochs=20"
    (records,) = read_studies(folder.path)
    assert set(records.per_model("rollouts")["trial_id"]) == {None, best.baseline_trial_id}
    write_rollouts(folder)
    assert set(pl.read_parquet(path)["trial_id"]) == {None, best.trial_id, best.baseline_trial_id}


def test_a_model_that_blows_up_is_drawn_as_such(folder):
    place = folder.trial(analysis.winner(folder.results()).trial_id) / "model"
    model = Model.load(place)
    Model(model.card, np.full_like(model.weights, 1e38)).save(place)
    write_rollouts(folder)
    (records,) = read_studies(folder.path)
    assert "blown up" in next(fields.rollouts(records)).caption
    (legend,) = long_runs.spectra(records).figure.legends
    assert "disc-opt (4 of 4 blew up)" in [text.get_text() for text in legend.get_texts()]


def test_a_trimmed_folder_gives_the_same_report(folder, tmp_path):
    whole = study.report("tiny", storage=folder.storage).read_text()
    assert 'alt="rollouts"' in whole and 'alt="spectra"' in whole and 'alt="distributions"' in whole
    shutil.rmtree(folder.storage / "data")
    shutil.rmtree(folder.path / "report")
    for path in folder.path.glob("trials/*/*.*"):
        path.unlink()
    assert study.report("tiny", storage=folder.storage).read_text() == whole
    (folder.path / "spectra.parquet").unlink()
    write_rollouts(folder)
    assert not (folder.path / "spectra.parquet").exists()


def test_an_unknown_study_is_refused(folder):
    with pytest.raises(study.InputError, match="Did you mean 'tiny'"):
        study.report("tini", storage=folder.storage)


def test_tables_that_name_no_field_are_drawn_and_added_to(folder):
    write_rollouts(folder)
    for name in ("rollouts", "spectra", "distributions"):
        path = folder.path / f"{name}.parquet"
        pl.read_parquet(path).drop("field").write_parquet(path)
    (records,) = read_studies(folder.path)
    assert long_runs.spectra(records) and next(fields.rollouts(records)).name == "rollouts"
    train(STUDY | {"space": [POOR, BETTER]}, folder.storage)
    write_rollouts(folder)
    rows = pl.read_parquet(folder.path / "rollouts.parquet")
    assert rows["field"].to_list() == ["u"] * 27 and rows["trial_id"].n_unique() == 3
