import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.numerics import BURGERS, KS, SMALL, paper_burgers, paper_ks, some_weights, waves

from closure_study.closures.metrics.lyapunov import estimate_exponent
from closure_study.closures.models.backend import dynamics_of
from closure_study.closures.models.dynamics import Dynamics, card_for
from closure_study.closures.physics.forms import form_of
from closure_study.closures.physics.grid import Grid
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.solvers.fixed_step import Etdrk4, Tsit5
from closure_study.closures.solvers.kencarp import FourierKenCarp4

NO_WEIGHTS = np.empty(0)

pytestmark = pytest.mark.usefixtures("float64")


def test_the_fixed_step_has_the_tableau_of_diffrax():
    for ours, theirs in zip(Tsit5.of(1.0).rows, diffrax.Tsit5.tableau.a_lower, strict=True):
        assert np.trim_zeros(ours).tolist() == theirs.tolist()


def converged(stencil, problem, u, time):
    dx = problem.equation.length / problem.cells
    options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-14}
    return solve_ivp(lambda _, u: stencil(u, dx), (0, time), u, **options).y[:, -1]


@pytest.mark.parametrize("path", [Dynamics, lambda card: dynamics_of(card, "float64")])
@pytest.mark.parametrize(
    ("problem", "stencil", "substeps", "order"),
    [(KS, paper_ks, 64, 4), (BURGERS, paper_burgers, 2, 5)],
    ids=["etdrk4", "tsit5"],
)
def test_fixed_steps_converge_at_their_order(path, problem, stencil, substeps, order):
    # Burgers' flux has a kink where u changes sign.
    u = waves(1, problem.cells) + (2 if problem is BURGERS else 0)
    exact = converged(stencil, problem, u[0], 2 * problem.dt)

    def error(substeps):
        dynamics = path(card_for(problem, "finite-volume", substeps))
        return np.abs(dynamics.rollout(NO_WEIGHTS, u, 2)[0, -1] - exact).max()

    assert order - 0.3 < np.log2(error(substeps) / error(2 * substeps)) < order + 1


def kencarp(u, time, steps, **saved):
    form = form_of(KS.equation, "finite-volume", KS.cells)
    term = diffrax.ODETerm(lambda t, state, args: (form.explicit(state[0]),))
    solver, saveat = FourierKenCarp4(jnp.asarray(form.linear), form.grid), diffrax.SaveAt(**saved)
    return diffrax.diffeqsolve(
        term, solver, 0.0, time, jnp.asarray(time / steps), (u,), saveat=saveat
    )


def test_kencarp_and_its_interpolant_converge_at_fourth_order():
    u = converged(paper_ks, KS, waves(1, KS.cells)[0], 5)
    times = np.linspace(0, 1, 8)[1:]
    exact = np.array([converged(paper_ks, KS, u, time) for time in times])
    coarse, fine = (np.abs(kencarp(u, 1.0, n, ts=times).ys[0] - exact) for n in (32, 64))
    assert np.log2(coarse[-1].max() / fine[-1].max()) == pytest.approx(4, abs=0.4)
    assert np.log2(coarse[:-1].max() / fine[:-1].max()) > 3.3


def test_etdrk4_coefficients_hold_where_the_contour_would_cross_zero():
    z = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    np.testing.assert_allclose(Etdrk4.of(z, 1.0).q, (np.exp(z / 2) - 1) / z, atol=1e-13)
    assert np.array(Etdrk4.of(np.zeros(1), 6.0)).ravel() == pytest.approx([1, 1, 3, 1, 1, 1])


def test_a_kdv_soliton_travels_at_its_speed():
    problem = parse_problem({"equation": "kdv", "cells": 256})
    x, speed = Grid(64, 256).x, 1.0

    def soliton(time):
        return 3 * speed / np.cosh(np.sqrt(speed) / 2 * (x - 28 - speed * time)) ** 2

    dynamics = dynamics_of(card_for(problem, "spectral", 16), "float64")
    found = dynamics.rollout(NO_WEIGHTS, soliton(0)[None], 32)[0, -1]
    np.testing.assert_allclose(found, soliton(32 * problem.dt), atol=1e-6)


@pytest.mark.parametrize(
    ("problem", "discretisation"),
    [(KS, "spectral"), (KS, "finite-volume"), (BURGERS, "finite-volume")],
)
def test_models_conserve_the_mean(problem, discretisation):
    dynamics = dynamics_of(card_for(problem, discretisation, 2, SMALL))
    u, weights = waves(3, problem.cells).astype("f4"), some_weights(SMALL).astype("f4")
    with jax.enable_x64(False):
        np.testing.assert_allclose(dynamics.rollout(weights, u, 200).mean(axis=2), 0.1, atol=1e-5)


def test_the_lyapunov_exponent_of_ks_is_the_published_one():
    ks = parse_problem("ks")
    states = waves(4, 128) - 0.1
    assert estimate_exponent(ks.equation, 128, ks.dt, 2, states) == pytest.approx(0.084, rel=0.1)


def test_burgers_has_no_lyapunov_exponent():
    assert estimate_exponent(BURGERS.equation, 16, BURGERS.dt, 1, waves(4, 16)) == 0
