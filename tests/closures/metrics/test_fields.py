"""Scores and exponents of states with several fields, two axes or no cells."""

from dataclasses import replace

import numpy as np
import pytest
from support.problems import EQUATIONS, problem_and_train, unequal_fields

from closure_study.closures import Model
from closure_study.closures.metrics.long_runs import stable_share
from closure_study.closures.metrics.lyapunov import estimate_exponent
from closure_study.closures.metrics.scoring import score
from closure_study.closures.models.dynamics import card_for
from closure_study.closures.physics.equation import Equation


def baseline(problem):
    card = card_for(problem, problem.equation.discretisations[0], problem.stable_substeps)
    return Model(card, np.empty(0, "f4"))


def scored(problem, data, **given):
    return score(baseline(problem), problem.model_copy(update=given), data, to_the_end=True)


def disturbed(problem, train, growth):
    """The baseline's own roll-outs, and data that part from them by `growth` spreads a step."""
    u = baseline(problem).predict(train.u[:, 0], train.u.shape[1] - 1, t=train.t[:, 0])
    noise = np.random.default_rng(0).normal(size=u.shape) * problem.domain.per_field(
        problem.scales.spreads
    )
    steps = np.arange(u.shape[1]).reshape(-1, *[1] * (u.ndim - 2))
    return u, replace(train, u=(u + growth * steps * noise).astype("f4"))


def first_step(lost):
    assert lost.any(axis=1).all() and not lost[:, 1].all()
    return lost.argmax(axis=1)


def test_each_field_counts_in_units_of_its_spread():
    problem, train = unequal_fields(2.0**20)
    u, data = disturbed(problem, train, 0.08)
    spreads = train.u.std((0, 1, 3), float)[:, None]
    errors = (((u - data.u) / spreads) ** 2).mean((2, 3))
    assert scored(problem, data).overall == pytest.approx(np.sqrt(errors[:, 1:].mean()), rel=1e-4)
    limits = 0.16 * ((data.u[:, 1:] / spreads) ** 2).mean((1, 2, 3))
    expected = 0.05 * first_step(errors >= limits[:, None])
    assert scored(problem, data, metric="vpt").values == pytest.approx(expected)


@pytest.mark.parametrize(("kind", "growth"), [("vorticity", 0.07), ("no-cells", 0.03)])
def test_correlation_time_ends_when_pearsons_coefficient_falls_below_095(kind, growth):
    problem, train = problem_and_train(kind)
    u, data = disturbed(problem, train, growth)
    ours, truth = u, data.u
    if kind == "no-cells":  # Or else z, which is far from 0, would correlate whatever happens.
        ours, truth = ((each - train.u.mean((0, 1))) / train.u.std((0, 1)) for each in (u, data.u))
    pairs = zip(*(each.reshape(-1, problem.domain.size) for each in (ours, truth)), strict=True)
    found = np.reshape([np.corrcoef(*pair)[0, 1] for pair in pairs], u.shape[:2])
    expected = problem.dt * first_step(found < 0.95)
    assert scored(problem, data, metric="correlation").values == pytest.approx(expected)


def test_a_small_field_can_blow_up_beside_a_large_one():
    problem, train = unequal_fields(2.0**20)
    assert stable_share(baseline(problem), problem, train) == 1
    # From these states the large field drives the small one to a thousand times its values.
    calm = replace(train, u=train.u * np.float32([[1e-3], [1]]))
    assert stable_share(baseline(problem), problem, calm) == 0


def test_the_exponent_of_lorenz_63_is_the_published_one(tmp_path):
    source = (EQUATIONS / "lorenz63.py").read_text().replace("rho, 0)", "rho, beta)")
    (tmp_path / "whole.py").write_text(source)
    found = estimate_exponent(Equation.named("whole.py", tmp_path), (), 0.05, 4, [[1, 1, 20]])
    assert found == pytest.approx(0.906, rel=0.02)


@pytest.mark.slow
def test_a_mean_that_is_not_conserved_is_perturbed_too():
    # With 40 variables and a forcing of 8, errors double in 0.42 units of time.
    equation, states = (
        Equation.named("lorenz96", forcing=8),
        np.random.default_rng(0).random((16, 40)),
    )
    assert estimate_exponent(equation, 40, 0.025, 1, states) == pytest.approx(1.68, rel=0.03)
