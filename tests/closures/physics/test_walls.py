"""The heat equation between walls, and what cannot know of them."""

import jax
import numpy as np
import pytest
from support.numerics import order_of, paper_burgers, solved
from support.problems import EQUATIONS

from closure_study.closures import InputError
from closure_study.closures.data.fine_model import initial_states
from closure_study.closures.physics.forms import form_of
from closure_study.closures.problems.entry import parse_problem

pytestmark = pytest.mark.usefixtures("float64")

HEAT = (EQUATIONS / "heat.py").read_text()
# On [0, 2]: the left and right walls, a solution that meets them, and a mode that vanishes there.
CASES = {
    "dirichlet": ({"dirichlet": 1}, {"dirichlet": 3}, lambda x, t: 1 + x, np.sin, np.pi),
    "neumann": ({"neumann": 1}, {"neumann": 5}, lambda x, t: x + x**2 + 0.6 * t, np.cos, np.pi / 2),
    "mixed": ({"dirichlet": 2}, {"neumann": -1}, lambda x, t: 2 - x, np.sin, 3 * np.pi / 4),
    "mixed-mirrored": ({"neumann": 2}, {"dirichlet": 1}, lambda x, t: 2 * x - 3, np.cos, np.pi / 4),
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def heat(case, **given):
    boundary = {"left": case[0], "right": case[1]}
    return parse_problem({"equation": str(EQUATIONS / "heat.py"), "boundary": boundary, **given})


def exact(case, x, t):
    *_, steady, wave, k = case
    return steady(x, t) + np.exp(-0.3 * k**2 * t) * wave(k * x)


@each_case
def test_heat_between_walls_converges_at_second_order(case):
    def error(cells):
        x = (np.arange(cells) + 0.5) * 2 / cells
        found = solved(heat(case, cells=cells), exact(case, x, 0), 10)
        return np.abs(found - exact(case, x, 0.5)).max()

    assert order_of(error, 16) == pytest.approx(2, abs=0.05)


@each_case
def test_the_stiff_part_sees_the_same_walls_as_ghost_cells(case):
    u = np.random.default_rng(0).normal(size=(3, 7))
    stiff, padded = (
        jax.jit(form_of(heat(case, stiff=stiff).equation, "finite-volume", 7).rhs)(u)
        for stiff in (True, False)
    )
    np.testing.assert_allclose(stiff, padded, atol=1e-12)


@each_case
def test_ghost_cells_continue_a_solution_exactly(case):
    x = (np.arange(-11, 19) + 0.5) / 4  # Further out than the domain is wide.
    whole = exact(case, x, 0)
    np.testing.assert_allclose(heat(case, cells=8).domain.pad(whole[11:19], 11), whole, atol=1e-12)


@each_case
def test_default_initial_states_meet_the_walls(case):
    (u,) = initial_states(heat(case, fine_cells=4096), "train", range(1))
    for wall, pair in ((case[0], u[:2]), (case[1], u[:-3:-1])):
        inward = (pair[1] - pair[0]) * 2048
        found = {"dirichlet": 1.5 * pair[0] - pair[1] / 2}
        found["neumann"] = inward if wall is case[0] else -inward
        ((kind, value),) = wall.items()
        assert found[kind] == pytest.approx(value, abs=1e-3 if kind == "dirichlet" else 0.8)
    assert np.ptp(u - case[2]((np.arange(4096) + 0.5) / 2048, 0)) > 2


def test_burgers_flux_takes_its_neighbours_from_the_walls():
    boundary = {"left": {"dirichlet": 0.5}, "right": {"neumann": -2}}
    equation = parse_problem({"equation": "burgers", "boundary": boundary}).equation
    u = np.random.default_rng(0).normal(size=8)
    expected = paper_burgers(np.r_[1 - u[0], u, u[-1] - 2 / 8], 1 / 8)[1:-1]
    np.testing.assert_allclose(jax.jit(form_of(equation, "finite-volume", 8).rhs)(u), expected)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("grid.difference(1), None", "only even differences"),
        ("grid.derivative(2), None", "no spectral derivative"),
        ("grid.laplacian, None", "needs grid.difference"),
        ("None, grid.convection()", "use grid.flux"),
        ("None, lambda u: jnp.roll(u, 1, axis=-1) - u", "wraps around the walls"),
        ("None, lambda u: grid.apply(grid.difference(2), u)", "do not know the walls"),
        ("None, lambda u: jnp.fft.irfft(1j * jnp.fft.rfft(u))", "do not know the walls"),
    ],
)
def test_terms_that_would_ignore_the_walls_are_refused(tmp_path, terms, message):
    (tmp_path / "own.py").write_text(HEAT.replace("diffusion * grid.difference(2), None", terms))
    equation = heat(CASES["neumann"], equation=str(tmp_path / "own.py")).equation
    with pytest.raises(InputError, match=message):
        form_of(equation, "finite-volume", 4)
