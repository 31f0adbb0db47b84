import numpy as np
import pytest
from support.analysis import MadeUpStudy, burgers, estimates_of, ks

from closure_study.analysis.figures import curves, diagnostics, overview
from closure_study.analysis.figures.style import COLOURS
from closure_study.analysis.tables import scores


def seed(score):
    return score, score + np.array([-0.5, 0.5, -0.25, 0.25])


def drawn(chart):
    return {line.get_label(): line for line in chart.figure.axes[0].lines}


def test_a_line_joins_only_settings_that_agree_in_all_else(tmp_path):
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, seed(1.0))
    for n_t, score in ((144, 3.0), (2, 4.0), (8, 5.0)):
        study.add({"n_t": n_t}, seed(score))
    study.add({"n_t": 4, "epochs": 30}, seed(9.0))
    study.add({"method": "opt-disc", "n_t": 4}, seed(2.0))
    chart = curves.against(estimates_of(study, tmp_path), "n_t")
    lines = drawn(chart)
    assert lines["disc-opt epochs=20"].get_xydata().tolist() == [[2, 4], [8, 5], [144, 3]]
    assert lines["disc-opt epochs=30"].get_xydata().tolist() == [[4, 9]]
    assert lines["opt-disc"].get_color() == COLOURS["opt-disc"]
    assert list(lines["no closure"].get_ydata()) == [1, 1]
    band = chart.figure.axes[0].collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(5 + 3.182 * np.sqrt(0.625 / 3) / 2, abs=1e-3)


@pytest.mark.parametrize("fixed", [(), (4,), (1, 30)])
def test_an_automatic_window_is_a_star_with_each_seeds_path(tmp_path, fixed):
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, seed(1.0))
    for n_t in fixed:
        study.add({"n_t": n_t}, seed(3.0))
    study.add({"n_t": "auto"}, seed(4.0))
    estimates = estimates_of(study, tmp_path)
    lines = drawn(curves.against(estimates, "n_t"))
    assert lines["disc-opt Nₜ=auto" if fixed else "disc-opt"].get_xydata().tolist() == [[8, 4]]
    path = [[n_t, 4 * epoch / (epoch + 3)] for n_t, epoch in ((1, 5), (2, 10), (4, 15), (8, 20))]
    assert lines["disc-opt Nₜ=auto, a seed's validation"].get_xydata() == pytest.approx(
        np.array(path)
    )
    assert scores.scores(estimates).frame["n_t_chosen"].drop_nulls().to_list() == [8]
    listed = scores.settings(estimates).frame.filter(setting="n_t")["disc-opt"].item()
    assert listed == "; ".join([*map(str, fixed), "auto"])


def test_a_search_draws_an_automatic_window_where_it_ended(tmp_path):
    study = MadeUpStudy(ks())
    study.add({"n_t": 2}, seed(4.0), searched=True)
    study.add({"n_t": "auto"}, seed(5.0), searched=True)
    (dots,) = curves.against(estimates_of(study, tmp_path), "n_t").figure.axes[0].collections
    assert sorted(dots.get_offsets().tolist()) == [[2, 4], [8, 5]]


def test_a_search_is_a_scatter_with_the_pruned_marked(tmp_path):
    study = MadeUpStudy(ks())
    study.add({"n_t": 2}, (4.0, [9] * 4), searched=True)
    study.add({"n_t": 8}, "pruned", searched=True, val_score=1.5)
    study.add({"n_t": 30}, "diverged", searched=True)
    chart = curves.against(estimates_of(study, tmp_path), "n_t")
    dots = {c.get_label(): c.get_offsets().tolist() for c in chart.figure.axes[0].collections}
    assert dots == {"disc-opt, searched": [[2, 4]], "disc-opt, pruned": [[8, 1.5]]}
    assert [list(line.get_xdata()) for line in drawn(chart).values()] == [[30]]


def test_no_clipping_has_its_own_place_and_constant_settings_no_figure(tmp_path):
    study = MadeUpStudy(burgers())
    for radius in (None, 0.01, 0.1):
        study.add({"clip_radius": radius}, seed(1.0))
    estimates = estimates_of(study, tmp_path)
    ticks = curves.against(estimates, "clip_radius").figure.axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["0.01", "0.1", "none"]
    assert curves.against(estimates, "n_t") is None and curves.against(estimates, "c") is None


def test_error_is_drawn_against_lyapunov_times_for_each_winner(tmp_path):
    study = MadeUpStudy(ks())
    study.add({"n_t": 1}, (5.0, [2] * 4))
    study.add({"n_t": 2}, (4.0, [9] * 4))
    (line,) = drawn(overview.error_growth(estimates_of(study, tmp_path).records)).values()
    assert line.get_xydata()[-1] == pytest.approx([20, 2 * np.tanh(480 / 200)])


@pytest.mark.parametrize("lipschitz", [0.5, 1.0, 1.3])
def test_the_discrete_bound_solves_its_recursion(lipschitz):
    errors = [0.0]
    for _ in range(20):
        errors.append(lipschitz * errors[-1] + 0.01)
    bound = diagnostics.log_discrete_bound(0.01, lipschitz, np.arange(1.0, 21))
    assert 10**bound == pytest.approx(errors[1:])


def test_the_continuous_bound_is_right_also_where_it_would_overflow():
    t = np.array([0.001, 1.0, 3.0])
    assert 10 ** diagnostics.log_continuous_bound(0.1, 2, t) == pytest.approx(
        0.05 * (np.exp(2 * t) - 1)
    )
    huge = diagnostics.log_continuous_bound(1.0, 1000.0, np.array([240.0]))
    assert huge == pytest.approx(240_000 * np.log10(np.e) - 3)
