import numpy as np
import polars as pl
import pytest
from support.analysis import MadeUpStudy, burgers, estimates_of, ks

from closure_study import analysis
from closure_study.analysis.figures import search
from closure_study.analysis.importance import importance
from closure_study.analysis.summary import summarise


def searched(problem, outcome, draws=60, seed=0, windows=(2, 4, 8, 16)):
    """A random search. `outcome` gives a draw's validation score, or its status."""
    study, rng = MadeUpStudy(problem), np.random.default_rng(seed)
    for _ in range(draws):
        draw = {"learning_rate": 10 ** rng.uniform(-5, -1), "weight_penalty": rng.uniform(0, 1)}
        draw |= {"method": str(rng.choice(["derivative", "disc-opt"], p=[0.25, 0.75]))}
        if draw["method"] == "disc-opt":
            draw |= {"n_t": windows[rng.choice(len(windows))]}
        result = outcome(draw)
        study.add(draw, result if isinstance(result, str) else (result, [1] * 4), searched=True)
    return study


def miss(draw):
    """The learning rate matters most, then N_t and so the method, and the penalty not at all."""
    return abs(np.log10(draw["learning_rate"]) + 3) + 0.7 * (draw.get("n_t", 4) > 4)


def ranked(study):
    return importance(analysis.leaderboard(study.results()))


@pytest.mark.parametrize(
    ("problem", "score"),
    [(ks, lambda x: 5 - x), pytest.param(burgers, np.exp, marks=pytest.mark.slow)],
)
def test_a_known_order_is_found_whichever_way_the_metric_points(problem, score):
    found = ranked(searched(problem(), lambda draw: score(miss(draw)), 100))
    rows = found.ranking.rows_by_key("setting", named=True, unique=True)
    assert set(rows) == {"learning_rate", "n_t", "weight_penalty", "method"}  # Not their defaults.
    assert found.ranking["setting"].to_list()[:2] == ["learning_rate", "n_t"]
    assert [key for key in rows if not rows[key]["beyond_chance"]] == ["weight_penalty"]
    assert rows["n_t"]["over"] == found.points.filter(method="disc-opt").height < 100
    assert found.ranking["share"].sum() == pytest.approx(1)
    assert max(map(miss, found.points.filter("best").fill_null(4).to_dicts())) < 1


@pytest.mark.parametrize("fate", [pytest.param("diverged", marks=pytest.mark.slow), "pruned"])
def test_a_setting_that_only_ends_trials_matters(fate, tmp_path):
    noise = np.random.default_rng(1)
    study = searched(ks(), lambda draw: fate if draw["weight_penalty"] > 0.3 else noise.random())
    estimates = estimates_of(study, tmp_path)
    found = estimates.records.importance
    assert found.ranking["setting"][0] == "weight_penalty"
    assert found.ranking.equals(ranked(study).ranking)  # It is seeded.
    assert summarise(estimates).facts["Settings that matter"].startswith("weight_penalty (")

    axes = search.over_two_settings(estimates.records).figure.axes[0]
    (dots,), lost = axes.collections, axes.lines[0]
    finished = found.points.filter(status="finished")
    assert axes.get_xlabel() == "weight_penalty" and lost.get_label().startswith(fate)
    assert dots.get_array().tolist() == finished["val_score"].reverse().to_list()
    assert len(lost.get_xdata()) == 60 - finished.height
    ticks = [float(label.get_text()) for label in axes.get_xticklabels()]
    line = np.polyfit(axes.get_xticks(), ticks if ticks[0] > 0.1 else np.log(ticks), 1)
    read = np.polyval(line, dots.get_offsets()[::-1, 0])
    assert np.exp(read).tolist() == pytest.approx(finished["weight_penalty"].to_list())


def test_auto_stands_apart_from_the_draws_that_have_no_window(tmp_path):
    scores = {2: 1.0, "auto": 3.0, None: 2.0}

    def outcome(draw):
        return scores[draw.get("n_t")] + draw["weight_penalty"] / 10

    records = estimates_of(searched(ks(), outcome, windows=(2, "auto")), tmp_path).records
    axes = search.over_two_settings(records).figure.axes[0]
    direction = [axes.get_xlabel(), axes.get_ylabel()].index("n_t")
    names = [label.get_text() for label in (axes.xaxis, axes.yaxis)[direction].get_ticklabels()]
    (dots,) = axes.collections
    places = zip(dots.get_offsets()[:, direction], dots.get_array(), strict=True)
    found = {(names[round(place)], int(score)) for place, score in places}
    assert found == {("2", 1), ("none", 2), ("auto", 3)}


@pytest.mark.parametrize(
    ("draws", "outcome", "reason"),
    [
        (12, miss, "takes 20 draws that have ended, and the search has 12"),
        (24, lambda draw: "pruned", "takes 5 draws that finished with a score, and 0 did"),
        (24, lambda draw: "failed", "the search has 0"),
        (24, lambda draw: 3.0, "most draws tie"),
    ],
)
def test_too_little_to_go_by_is_said_and_not_drawn(draws, outcome, reason, tmp_path):
    estimates = estimates_of(searched(ks(), outcome, draws), tmp_path)
    assert reason in summarise(estimates).facts["Settings that matter"]
    assert search.importances(estimates.records) is None
    assert search.over_two_settings(estimates.records) is None


def test_a_grid_is_not_ranked():
    results = searched(ks(), miss, 24).results().with_columns(searched=pl.lit(False))
    assert importance(analysis.leaderboard(results)) is None
