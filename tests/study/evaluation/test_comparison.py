"""The tables and figures of each kind of problem, against `predict` and the data themselves."""

import re

import numpy as np
import polars as pl
import pytest
from support.analysis import train
from support.problems import ENTRIES

from closure_study import analysis, study
from closure_study.analysis.figures import overview, planes
from closure_study.analysis.figures.tendencies import tendencies
from closure_study.analysis.records import read_studies
from closure_study.closures.models.model import Model
from closure_study.closures.problems.dataset import read_split
from closure_study.study.evaluation.rollouts import write_rollouts

FIT = {"method": "derivative", "closure": "polynomial", "degree": 1, "width": 1}
slow = pytest.mark.slow


class Trained:
    def __init__(self, kind, storage):
        folder = train({"name": "tiny", "problem": ENTRIES[kind], "space": FIT}, storage)
        self.said = []
        write_rollouts(folder, self.said.append)
        (self.records,) = read_studies(folder.path)
        self.folder, self.problem, self.trial = (
            folder,
            folder.problem(),
            self.records.winner.trial_id,
        )
        self.test = read_split(self.problem.data_path(storage), self.problem, "test")
        self.model = Model.load(folder.trial(self.trial) / "model", trust_code=True)

    def predicted(self):
        return self.model.predict(self.test.u[:, 0], self.problem.horizon, t=self.test.t[:, 0])

    def rows(self, name, trial, **keys):
        table = pl.read_parquet(self.folder.path / f"{name}.parquet")
        return table.filter(pl.col("trial_id").eq_missing(trial), **keys)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    made = {}

    def of(kind):
        if kind not in made:
            made[kind] = Trained(kind, tmp_path_factory.mktemp(kind))
        return made[kind]

    return of


def test_a_closure_of_lorenz_96_lies_over_the_true_tendencies(trained):
    own = trained("ring")
    x, truth = own.test.u, own.rows("tendencies", None)
    resolved = np.roll(x, 1, -1) * (np.roll(x, -1, -1) - np.roll(x, 2, -1)) - x + 20
    np.testing.assert_array_equal(truth["u"], x.ravel())
    np.testing.assert_allclose(truth["tendency"], (own.test.dudt - resolved).ravel(), atol=1e-3)

    panel = tendencies(own.records).figure.axes[0]
    u, added = panel.lines[1].get_data()
    np.testing.assert_allclose(added, own.model.closure(x).ravel(), atol=1e-3)
    np.testing.assert_allclose(added, np.polyval(np.polyfit(u, added, 1), u), atol=1e-3)
    explained = 1 - np.mean((added - truth["tendency"].to_numpy()) ** 2) / truth["tendency"].var(0)
    assert f"R² = {explained:.2f}" in panel.get_xlabel()


def test_long_runs_shorter_than_the_horizon_do_not_cut_the_rollout(trained):
    own = trained("ring")
    assert own.problem.long_run_length == 12 < own.problem.horizon
    shown = own.rows("rollouts", own.trial)["u"].to_numpy()
    np.testing.assert_allclose(shown, own.predicted()[0], atol=1e-2)
    assert own.rows("spectra", own.trial).select("steps", "blown_up").row(0) == (12, 0)


@slow
def test_between_walls_each_field_has_a_profile_and_no_spectrum(trained):
    own = trained("two-fields-between-walls")
    assert not (own.folder.path / "spectra.parquet").exists()
    for trial, states in ((None, own.test.u), (own.trial, own.predicted())):
        for n, field in enumerate(["h", "u"]):
            rows, u = own.rows("profiles", trial, field=field), states[:, 1:, n].astype(float)
            np.testing.assert_allclose(rows["mean"], u.mean(axis=(0, 1)), atol=1e-6)
            np.testing.assert_allclose(rows["deviation"], u.std(axis=(0, 1)), atol=1e-6)
            shown = own.rows("rollouts", trial, field=field)["u"].to_numpy()
            np.testing.assert_allclose(shown, states[0, :, n], atol=1e-6)


@slow
def test_a_forced_flow_on_a_non_square_grid(trained):
    own = trained("vorticity")
    assert own.said[0].startswith("long runs for the report: model 1 of ")
    truth, predicted = own.test.u, own.predicted()
    pearson = [
        [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(*pair, strict=True)]
        for pair in zip(truth, predicted, strict=True)
    ]
    line = overview.correlations(own.records).figure.axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), np.mean(pearson, axis=0), atol=1e-5)

    table = planes.compared(own.records)["vorticity"]
    assert table["label"].unique(maintain_order=True).to_list() == ["truth", "no closure", "winner"]
    winner = table.filter(label="winner")
    np.testing.assert_allclose(winner["u"].to_numpy(), predicted[0], atol=np.ptp(truth) / 500)
    np.testing.assert_allclose(winner["correlation"][1:], pearson[0][1:], atol=1e-5)

    squares = np.add.outer(*(np.fft.fftfreq(n, 1 / n) ** 2 for n in (12, 16)))
    stream = np.fft.ifft2(np.fft.fft2(truth[:, 1:]) / np.where(squares, squares, np.inf)).real
    kinetic = np.mean(stream * truth[:, 1:]) / 2
    assert own.rows("spectra", None)["energy"].sum() == pytest.approx(kinetic, rel=1e-5)


@slow
@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("ring", "spectra rollouts tendencies"),
        ("no-cells", "rollouts tendencies"),
        ("two-fields-between-walls", "profiles rollouts-1 rollouts-2"),
        ("vorticity", "spectra correlation-by-time rollouts animation"),
    ],
)
def test_the_page_shows_what_suits_the_problem(trained, kind, expected):
    folder = trained(kind).folder
    page = analysis.write_report(folder.path).read_text()
    common = {"score-by-cost", "scores", "distributions", "error-by-time"}
    assert set(re.findall('alt="(.*?)"', page)) == common | set(expected.split())
    assert "Lyapunov" not in page


@slow
@pytest.mark.parametrize("kind", ["ring", "two-fields-between-walls", "vorticity"])
def test_data_show_draws_the_same_states_with_and_without_a_data_set(trained, kind, tmp_path):
    own = trained(kind)
    stored, solved = (
        [axes.images[0].get_array().T for axes in figure.axes if axes.images]
        for storage in (own.folder.storage, tmp_path)
        if (figure := study.show_data(ENTRIES[kind], trajectory=1, storage=storage))
    )
    for one, other in zip(stored, solved, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-2)
    u = own.test.u[1]
    if kind == "vorticity":  # Fine, filtered and coarse rows, of steps 0 to 8.
        baseline = own.folder.trial(own.records.winner.baseline_trial_id) / "model"
        coarse = Model.load(baseline).predict(u[:1], 8, t=own.test.t[1, 0])[0]
        largest = max(each.max() for each in stored)
        np.testing.assert_allclose(stored[9], u[8].clip(-largest, largest), atol=1e-5)
        np.testing.assert_allclose(stored[14], coarse[8].clip(-largest, largest), atol=1e-5)
    else:
        place, field = (0, u) if kind == "ring" else (3, u[:, 1])
        np.testing.assert_array_equal(stored[place], field)
