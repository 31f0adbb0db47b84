"""Coupled fields, forcing that depends on time, and systems of ODEs."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support.numerics import at, order_of, relative_error, solved
from support.problems import ENTRIES, EQUATIONS

from closure_study.closures import InputError
from closure_study.closures.data.fine_model import fine_model_of
from closure_study.closures.models.adjoint import Adaptive
from closure_study.closures.models.dynamics import Dynamics, card_for
from closure_study.closures.physics.forms import form_of
from closure_study.closures.problems.entry import parse_problem

pytestmark = pytest.mark.usefixtures("float64")

REFLECTING = {"h": "neumann", "u": "dirichlet"}
OWN = """
import jax.numpy as jnp
STATE = {"fields": ["a", "b"]}
PROBLEM = {"length": 8.0, "cells": 8, "fine_cells": 8, "dt": 0.25, "snapshots": 3}

def finite_volume(grid):
    first, second = grid.difference(1), grid.difference(2)
    return """


def own(folder, terms, source=OWN):
    (folder / "own.py").write_text(source + terms)
    return parse_problem("own.py", folder)


def converged(slope, start, span):
    def flat(t, u):
        return slope(t, u.reshape(start.shape)).ravel()

    solution = solve_ivp(flat, span, start.ravel(), "DOP853", rtol=1e-13, atol=1e-14)
    return solution.y[:, -1].reshape(start.shape)


@pytest.mark.parametrize("boundary", ["periodic", REFLECTING], ids=["travelling", "standing"])
def test_a_small_shallow_water_wave_has_its_speed_to_second_order(boundary):
    k, speed, height = 2 * np.pi / 10, np.sqrt(9.81 * 2), 1e-7

    def wave(x, t):
        right, left = (np.cos(k * (x - sign * speed * t)) for sign in (1, -1))
        left *= boundary != "periodic"
        return np.array([right + left, speed / 2 * (right - left)])

    def error(cells):
        entry = {"equation": "shallow-water", "depth": 2, "viscosity": 0, "boundary": boundary}
        x, rest = (np.arange(cells) + 0.5) * 10 / cells, np.array([[2], [0]])
        found = solved(parse_problem(entry | {"cells": cells}), rest + height * wave(x, 0), 14, 4)
        return relative_error((found - rest) / height, wave(x, 0.7))

    assert order_of(error, 32) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("boundary", ["periodic", REFLECTING], ids=["periodic", "walls"])
def test_shallow_water_has_the_terms_of_its_equation_and_keeps_its_mass(boundary):
    equation = parse_problem({"equation": "shallow-water", "boundary": boundary}).equation
    k = 2 * np.pi / 10

    def error(cells):
        cos, sin = (wave(k * (np.arange(cells) + 0.5) * 10 / cells) for wave in (np.cos, np.sin))
        h, u, h_x, u_x = 1.5 + cos / 2, 2 * sin, -k * sin / 2, 2 * k * cos
        found = jax.jit(form_of(equation, "finite-volume", cells).rhs)(np.array([h, u]))
        assert abs(np.sum(np.asarray(found)[0])) < 1e-12
        exact = [-h * u_x - u * h_x, -u * u_x - 9.81 * h_x - 0.01 * k**2 * u]
        return relative_error(found, np.array(exact))

    assert order_of(error, 128) == pytest.approx(2, abs=0.05)


def differences():
    ones = np.eye(8)
    return (at(ones, -1) - at(ones, 1)) / 2, at(ones, 1) - 2 * ones + at(ones, -1)


@pytest.mark.parametrize(
    "linear",
    [
        "[[50 * second, 3 * first], [-first, 0.1 * second]]",
        "[[second, first], [0 * first, second]]",
    ],
    ids=["stiff", "defective"],
)
def test_a_coupled_stiff_part_is_solved_exactly(tmp_path, linear):
    matrix = np.block(eval(linear, dict(zip(("first", "second"), differences(), strict=True))))
    start, source = np.random.default_rng(0).normal(size=(2, 8)), np.r_[np.zeros(8), np.ones(8)]
    problem = own(tmp_path, f"{linear}, None, grid.join(0, jnp.ones(8))")
    with_source = np.block([[matrix, source[:, None]], [np.zeros((1, 17))]])
    exact = (expm(0.5 * with_source) @ np.r_[start.ravel(), 1])[:-1]
    np.testing.assert_allclose(solved(problem, start, 2).ravel(), exact, atol=1e-12)


def forced_pair(folder):
    """A problem with every kind of term, a state at time 1, and that state at time 1.5."""
    terms = "[[2 * second, 3 * first], [-first, second]], lambda u: -u * u[:, ::-1], "
    problem = own(folder, terms + "lambda t: grid.join(jnp.sin(5 * t + grid.x), t)")
    (first, second), x = differences(), np.arange(8) + 0.5

    def slope(t, u):
        a, b = u
        linear = np.array([2 * second @ a + 3 * first @ b, second @ b - first @ a])
        return linear - a * b + [np.sin(5 * t + x), np.full(8, t)]

    start = np.random.default_rng(0).normal(size=(2, 8))
    return problem, start, converged(slope, start, (1, 1.5))


def test_coupled_and_forced_fields_converge_at_fourth_order(tmp_path):
    problem, start, exact = forced_pair(tmp_path)
    order = order_of(lambda n: relative_error(solved(problem, start, 2, n, t=1.0), exact), 16)
    assert order == pytest.approx(4, abs=0.2)


@pytest.mark.slow
def test_the_adaptive_solver_takes_coupled_and_forced_fields(tmp_path):
    problem, start, exact = forced_pair(tmp_path)
    solve = Adaptive(Dynamics(card_for(problem, "finite-volume", 1)), 2, rtol=1e-8, atol=1e-10)
    assert relative_error(solve(np.empty(0), start[None], np.ones(1))[0, -1], exact) < 1e-7


def test_explicit_steps_follow_a_forcing_at_fifth_order():
    problem, x = parse_problem(ENTRIES["forced"]), (np.arange(16) + 0.5) / 16

    def slope(t, u):
        flux = (u**2 + u * at(u, 1) + at(u, 1) ** 2) / 6 - 0.02 * 16 * (at(u, 1) - u)
        return 16 * (at(flux, -1) - flux) + 5 * np.sin(2 * np.pi * x - 30 * t)

    start = np.cos(2 * np.pi * x)
    exact = converged(slope, start, (3, 3 + 8 * problem.dt))
    order = order_of(lambda n: relative_error(solved(problem, start, 8, n, t=3.0), exact), 2)
    assert 4.7 < order < 6


def test_lorenz_96_is_its_two_chains():
    slow, fast, forcing, h, b, c = 5, 3, 18.0, 0.7, 8.0, 4.0
    coefficients = {"fast": fast, "forcing": forcing, "h": h, "b": b, "c": c}
    problem = parse_problem({"equation": "lorenz96", "cells": slow, **coefficients})
    state = np.random.default_rng(0).normal(size=slow + slow * fast)
    x, y, alone, dx, dy = state[:slow], state[slow:], [], [], []
    for k in range(slow):
        alone.append(x[k - 1] * (x[(k + 1) % slow] - x[k - 2]) - x[k] + forcing)
        dx.append(alone[k] - h * c / b * sum(y[k * fast : (k + 1) * fast]))
    for j in range(len(y)):
        advection = c * b * y[(j + 1) % len(y)] * (y[j - 1] - y[(j + 2) % len(y)])
        dy.append(advection - c * y[j] + h * c / b * x[j // fast])
    np.testing.assert_allclose(jax.jit(fine_model_of(problem).dynamics.form.rhs)(state), dx + dy)
    np.testing.assert_allclose(jax.jit(form_of(problem.equation, "ode", slow).rhs)(x), alone)


def test_a_system_without_cells_follows_its_equations():
    def slope(_, state):
        x, y, z = state
        return np.array([10 * (y - x), x * (28 - z) - y, x * y])

    start, problem = np.array([1.0, 2, 20]), parse_problem(str(EQUATIONS / "lorenz63.py"))
    assert relative_error(solved(problem, start, 10, 4), converged(slope, start, (0, 0.2))) < 1e-8


@pytest.mark.parametrize("batch", [(), (2,), (2, 2)])
def test_a_term_that_counts_axes_from_the_front_is_right_for_any_batch(tmp_path, batch):
    equation = own(tmp_path, "None, lambda u: jnp.roll(u, 1, axis=2)").equation
    u = np.random.default_rng(0).normal(size=(*batch, 2, 8))
    np.testing.assert_array_equal(form_of(equation, "finite-volume", 8).rhs(u), at(u, -1))


def test_a_misspelt_state_is_not_taken_for_one_field(tmp_path):
    with pytest.raises(InputError, match="STATE"):
        own(tmp_path, "second, None", OWN.replace("fields", "field"))
