import csv
import io
import math
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support.analysis import MadeUpStudy, burgers, estimates_of, imported, ks

from closure_study.analysis import published
from closure_study.analysis.summary import summarise
from closure_study.analysis.tables import paper
from closure_study.analysis.tables import scores as score_tables
from closure_study.analysis.tables.table import Column, Table, latex_text, number

PAPER = Path(__file__).parents[4] / "shared" / "paper.tex"


def row_of(table, **conditions):
    (row,) = table.frame.filter(**conditions).to_dicts()
    return row


def test_the_spread_is_on_the_first_ten_trajectories_and_the_mean_on_all(tmp_path):
    study, vpts = MadeUpStudy(ks(test=12)), np.array([*range(1, 11), 0.5, 16.5])
    study.add({"n_t": 30}, (5.0, vpts), (5.0, vpts + 1))
    row = row_of(paper.by_method(estimates_of(study, tmp_path)), n_t=30)
    assert [row[key] for key in ("min", "avg", "max", "mean")] == pytest.approx([1.5, 6, 10.5, 6.5])
    assert (row["parameters"], row["epochs"], row["train_seconds"]) == (533, 20, 80)
    assert (row["label"], row["paper_avg"], row["paper_epochs"]) == ("disc-opt n_t=30", 7.10, 5000)


def test_the_rmse_is_the_root_of_the_mean_square_for_each_seed(tmp_path):
    study = MadeUpStudy(burgers())
    study.add({}, (0.1, [1, 1, 7, 7]), (0.1, [3, 3, 3, 3]))
    row = row_of(paper.by_method(estimates_of(study, tmp_path)), method="disc-opt")
    assert (row["mean"], row["paper_rmse"]) == (pytest.approx(4.0), 0.0264)


def test_the_papers_baseline_stands_only_beside_the_same_discretisation(tmp_path):
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, (4.0, [4, 4, 5, 5]))
    study.add({"method": "derivative"}, (4.0, [4, 4, 5, 5]))
    table = paper.by_method(estimates_of(study, tmp_path))
    assert row_of(table, label="no closure")["paper_avg"] is None
    assert row_of(table, label="no closure finite-volume (paper only)")["paper_avg"] == 1.93
    assert table.sections()[1][0][-2:] == ["1000", "finite-volume"]


@pytest.mark.parametrize(
    "problem",
    [ks(length=22), ks(cells=64), ks(snapshots=100), ks(metric="rmse"), burgers(viscosity=0.01)],
)
def test_other_problems_get_no_figures_from_the_paper(problem):
    assert published.paper_problem(problem) is None


@pytest.mark.skipif(not PAPER.is_file(), reason="the paper's source is not beside the checkout")
def test_the_papers_figures_are_those_in_its_source():
    source = PAPER.read_text()

    def numbers(label):
        body = source.split(f"\\label{{table:{label}}}")[1].split("\\end{tabular}")[0]
        return [float(text) for text in re.findall(r"& (\d+\.\d+)", body)]

    spread = ["paper_min", "paper_avg", "paper_max"]
    assert published.BURGERS["paper_rmse"].to_list() == numbers("burgers-results")
    assert published.KS[spread].to_numpy().ravel().tolist() == numbers("ks-main-results")
    by_epoch = published.KS_BY_EPOCH[spread].to_numpy().ravel().tolist()
    assert by_epoch == numbers("ks-pseudospectral-vpt-chart")


def test_scores_at_chosen_epochs_are_kept_apart_from_the_models(tmp_path):
    study, at = MadeUpStudy(ks()), {500: [1, 1, 1, 1], 1000: [2, 2, 4, 4]}
    study.add({"n_t": 120, "epochs": 1000, "score_at": [500, 1000]}, (5.0, [9] * 4), at=at)
    estimates = estimates_of(study, tmp_path)
    rows = paper.by_epoch(estimates).frame.select("epoch", "mean", "paper_avg").rows()
    assert rows == [(500, 1.0, None), (1000, 3.0, 0.28)]
    assert estimates.board["mean"].to_list() == [9.0]


def test_the_table_lists_what_is_best_on_validation_however_it_does_on_test(tmp_path):
    study = MadeUpStudy(ks(cells=64))
    study.add({"learning_rate": 0.1}, (6.0, [1] * 4))
    study.add({"learning_rate": 0.2}, (5.0, [9] * 4))
    assert paper.by_method(estimates_of(study, tmp_path)).frame["mean"].to_list() == [1.0]


def test_diverged_seeds_and_censored_rollouts_are_counted(tmp_path):
    study = MadeUpStudy(ks())
    study.add({"n_t": 1}, (5.0, [20, 20, 4, 4]), "diverged")
    study.add({"n_t": 2}, (5.0, [3, 4, 5, 6]))
    estimates = estimates_of(study, tmp_path)
    table = score_tables.scores(estimates)
    row = row_of(table, n_t=1)
    assert (row["mean"], row["diverged"], row["censored"], row["rollouts"]) == (6.0, 1, 2, 4)
    assert row["interval_over"] == "seeds and trajectories"
    assert row_of(table, n_t=2)["interval_over"] == "trajectories only"
    assert table.sections()[0][1][0].endswith("†") and "with a VPT of 0" in table.caption
    assert score_tables.stopped(estimates).frame["seed"].to_list() == [1]


def test_a_rollout_that_blew_up_makes_the_rmse_infinite(tmp_path):
    study = MadeUpStudy(burgers())
    study.add({}, (0.1, [0.1, math.nan, math.inf, 0.1]), (0.2, [0.1] * 4))
    estimates = estimates_of(study, tmp_path)
    row = row_of(score_tables.scores(estimates), method="disc-opt")
    assert (row["mean"], row["low"], row["blown_up"]) == (math.inf, None, 2)
    assert "blew up" in " ".join(summarise(estimates).warnings)


def test_differences_are_paired_and_name_the_winners_peers(tmp_path):
    study, shared = MadeUpStudy(ks()), np.array([2.0, 6.0, 10.0, 14.0])
    best = shared + np.array([1.0, 1.2, 0.9, 1.1])
    study.add({"method": "none"}, (1.0, shared))
    study.add({"n_t": 1}, (9.0, best))
    study.add({"n_t": 2}, (8.0, best + np.array([0.3, -0.3, 0.2, -0.3])))
    study.add({"n_t": 4}, (7.0, best - [0.3, 0.31, 0.3, 0.32]))
    estimates = estimates_of(study, tmp_path)
    frame = score_tables.differences(estimates).frame
    expected = (1.05, *stats.ttest_rel(best, shared).confidence_interval())
    assert frame.select("^over_baseline.*$").row(0) == pytest.approx(expected)
    assert frame["like_winner"].to_list() == [None, True, False]
    facts = summarise(estimates).facts
    assert facts["Not told apart from it"] == "disc-opt Nₜ=2."
    assert facts["Gain"].startswith("+1.05 over its own baseline (spectral, no closure), which sco")


def test_a_lower_rmse_is_a_gain(tmp_path):
    study = MadeUpStudy(burgers())
    study.add({"method": "none"}, (0.5, [0.5] * 4))
    study.add({}, (0.1, [0.75] * 4))
    estimates = estimates_of(study, tmp_path)
    assert estimates.differences["over_baseline"].to_list() == [-0.25]
    summary = summarise(estimates)
    assert summary.facts["Gain"].startswith("−0.250")
    assert summary.warnings == [
        "The winner does not beat its no-closure baseline on the test data."
    ]


def test_a_seed_whose_scores_are_not_written_yet_is_not_dropped(tmp_path):
    study = MadeUpStudy(ks())
    study.add({}, (5.0, [1, 2, 3, 2]), (5.0, [7, 8, 9, 8]))
    study.scores.pop()
    assert estimates_of(study, tmp_path).board.select("mean", "low").row(0) == (5.0, None)


@pytest.mark.parametrize(("starts", "says"), [(200, "8 blocks of time"), (40, "no intervals")])
def test_one_imported_trajectory_is_not_taken_for_many(tmp_path, starts, says):
    study = MadeUpStudy(imported(starts))
    study.add({}, (0.1, np.random.default_rng(0).uniform(1, 2, starts)))
    estimates = estimates_of(study, tmp_path)
    caption, warnings = score_tables.scores(estimates).caption, summarise(estimates).warnings
    assert says in caption and says in warnings[-1]
    assert "derivatives are estimated" in caption and "derivatives are estimated" in warnings[0]
    assert estimates.board["low"].count() == (starts == 200)


def test_stale_and_staged_results_are_marked(tmp_path):
    study = MadeUpStudy(ks())
    stages = [{"method": "derivative", "epochs": 30}, {"n_t": 10}]
    study.add({"stages": stages}, (5.0, [5, 6, 7, 8]), numerics=0)
    estimates = estimates_of(study, tmp_path)
    cells = score_tables.scores(estimates).sections()[0][0]
    assert cells[:6] == ["disc-opt, after derivative‡", "1", "0", "533", "50", "100 s"]
    assert "correction to the numerics" in summarise(estimates).warnings[0]


@pytest.mark.parametrize(
    ("processors", "warned"),
    [(["a", "a"], False), (["a", "b"], True), (["a", None], True), (["a + b", "a + b"], True)],
)
def test_times_from_different_processors_get_a_warning(tmp_path, processors, warned):
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, (1.0, [1, 1, 1, 1]))
    for n_t, processor in enumerate(processors, 1):
        study.add({"n_t": n_t}, (5.0, [5, 6, 7, 8]), processor=processor)
    warnings = summarise(estimates_of(study, tmp_path)).warnings
    assert any("processor" in warning for warning in warnings) == warned


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", " =x", "\tx"])
def test_csv_cells_are_never_formulas(text):
    table = Table("t", "", pl.DataFrame({"name": [text], "gain": [-1.5]}), [Column("", str)])
    assert list(csv.reader(io.StringIO(table.csv())))[1] == [f"'{text}", "-1.5"]


def test_latex_text_stays_text():
    assert latex_text(r"\input{a_b}--5%") == r"\textbackslash{}input\{a\_b\}-{}-5\%"
    assert latex_text("é中") == "é(U+4E2D)"


@pytest.mark.parametrize("sign", ["", "+"])
def test_what_rounds_to_zero_has_no_sign(sign):
    assert [number(value, 2, sign) for value in (-0.004, -0.0, 0.004)] == 3 * ["0.00"]
    assert number(-0.0, None, sign) == "0.00"
    assert (number(-0.006, 2, sign), number(-4e-9, None, sign)) == ("−0.01", "−4.00e-09")


def test_numbers_keep_their_significant_zeros():
    values = (0.02, 0.104, 1519.1, 120.0, -2.5, 3e20, math.inf, None)
    assert list(map(number, values)) == [
        "0.0200",
        "0.104",
        "1519",
        "120",
        "−2.50",
        "3.00e+20",
        "∞",
        "–",
    ]


def test_the_papers_figures_stand_only_beside_its_own_closure_and_grid(tmp_path):
    study, scores = MadeUpStudy(burgers()), (0.1, [0.1] * 4)
    for given in ({}, {"closure": "polynomial"}, {"form": "source"}):
        study.add({"method": "derivative"} | given, scores)
    for refine in (1, 2):
        study.add({"method": "none", "refine": refine}, scores)
    ours = paper.by_method(estimates_of(study, tmp_path)).frame.drop_nulls("mean")
    assert ours.height == 5
    assert ours.drop_nulls("paper_rmse")["label"].to_list() == ["no closure", "cnn, derivative"]


def test_every_score_stands_beside_its_cost(tmp_path):
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, (1.0, [1] * 4), rollout_seconds=0.001)
    study.add({"score_at": [5]}, (5.0, [5] * 4), at={5: [2] * 4}, rollout_seconds=0.0123)
    estimates = estimates_of(study, tmp_path)
    makers = score_tables.compared, score_tables.scores, score_tables.differences
    for make in (paper.by_method, paper.by_epoch, *makers):
        assert any("12.3 ms" in row for rows in make(estimates).sections() for row in rows)
