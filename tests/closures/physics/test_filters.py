"""Each filter against what it does to a wave, with values at the centres of the cells."""

import numpy as np
import pytest
from support.problems import ENTRIES

from closure_study.closures.physics.domain import Domain, Variables
from closure_study.closures.physics.filters import coarsen, lift
from closure_study.closures.problems.entry import parse_problem

each_filter = pytest.mark.parametrize("kind", ["cell-mean", "spectral", "gaussian"])


def plane(*cells):
    return Domain((3.0, 2.0), cells, Variables(fields=("a", "b"), dimensions=2))


def waves(domain, m, n):
    phase = 2 * np.pi * (m * domain.x / 3 + n * domain.y / 2)
    return np.stack([np.sin(phase + 0.3), 100 * np.cos(phase)])


def damping(kind, mode, cells, points):
    if kind == "cell-mean":
        return np.sinc(mode / cells) / np.sinc(mode / points)
    # A box of two cells has a variance of a third of a cell's width squared.
    return np.exp(-((2 * np.pi * mode / cells) ** 2) / 3 / 2) if kind == "gaussian" else 1


@each_filter
@pytest.mark.parametrize(("m", "n"), [(0, 0), (3, -1), (1, 4)])
def test_a_resolved_wave_is_damped_but_not_shifted(kind, m, n):
    expected = waves(plane(8, 9), m, n) * damping(kind, m, 8, 32) * damping(kind, n, 9, 27)
    found = coarsen(waves(plane(32, 27), m, n), plane(8, 9), kind)
    np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("kind", ["spectral", "gaussian"])
@pytest.mark.parametrize(("m", "n"), [(4, 0), (1, 5), (7, 9)])
def test_a_cut_leaves_nothing_from_the_nyquist_mode_on(kind, m, n):
    assert np.abs(coarsen(waves(plane(30, 25), m, n), plane(8, 9), kind)).max() < 1e-11


def test_a_cut_needs_no_whole_number_of_fine_cells_in_a_coarse_one():
    found = coarsen(waves(plane(30, 25), 3, 2), plane(8, 9), "spectral")
    np.testing.assert_allclose(found, waves(plane(8, 9), 3, 2), atol=1e-11)


@each_filter
def test_lifting_restores_a_resolved_wave(kind):
    fine = waves(plane(24, 27), 3, -4)
    found = lift(coarsen(fine, plane(8, 9), kind), plane(8, 9), 3, kind)
    np.testing.assert_allclose(found, fine, atol=1e-10)


@pytest.mark.parametrize("name", ["walls", "two-fields-between-walls", "velocity"])
def test_a_lifted_state_has_the_cell_means_that_it_came_from(name):
    domain = parse_problem(ENTRIES[name]).domain
    u = np.random.default_rng(0).normal(size=(2, *domain.shape))
    np.testing.assert_allclose(coarsen(lift(u, domain, 3), domain), u, atol=1e-12)


def test_lifting_between_walls_follows_the_walls():
    domain = parse_problem(ENTRIES["walls"]).domain
    x = domain.refined(4).x
    fine = 0.5 - x + np.sin(4.5 * np.pi * x)
    np.testing.assert_allclose(lift(coarsen(fine, domain), domain, 4), fine, atol=1e-12)
