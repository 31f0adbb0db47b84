"""Data between walls, whose points may be the centres of cells or their edges."""

import numpy as np
import pytest
from support.importing import read, save
from support.systems import DT, T, between_walls, means_between_walls

from closure_study.closures.common.errors import InputError
from closure_study.closures.data.inference.coarsen import coarsen

NODES = np.linspace(0, 1, 33)
CENTRES = (NODES[1:] + NODES[:-1]) / 2


@pytest.mark.parametrize("with_coordinates", [True, False])
@pytest.mark.parametrize(
    ("x", "expected", "tolerance"),
    [(NODES, means_between_walls(32), 1e-4), (CENTRES, between_walls(CENTRES), 0)],
    ids=["nodes", "centres"],
)
def test_the_values_show_where_the_walls_are(tmp_path, x, expected, tolerance, with_coordinates):
    grid = {"x": x - 0.3} if with_coordinates else {"L": 1}
    result = read(save(tmp_path, u=between_walls(x), t=T, **grid), boundary="dirichlet")
    np.testing.assert_allclose(result.u, expected, rtol=0, atol=tolerance)
    assert (result.fine.length, result.warnings) == (1, "")


@pytest.mark.parametrize("x", [NODES, CENTRES, NODES[::-1]])
def test_a_slope_shows_it_too(tmp_path, x):
    u = 2 * x + np.cos(np.pi * x) * np.exp(-T[:, None])
    result = read(save(tmp_path, u=u, x=x + 0.3, t=T), boundary={"neumann": 2})
    assert (result.fine.points, result.fine.length, result.warnings) == (32, 1, "")
    np.testing.assert_allclose(result.u[0, 0], 2 * CENTRES + np.cos(np.pi * CENTRES), atol=5e-4)


def test_flat_ends_leave_it_to_the_coordinates_or_the_user(tmp_path):
    u = np.maximum(0, 0.2 - np.abs(NODES - 0.4 - T[:, None]))
    assert read(save(tmp_path, u=u, x=NODES, t=T), boundary="dirichlet").fine.points == 32
    path = save(tmp_path, u=u, t=T, L=1)
    assert "--points nodes or centres" in read(path, boundary="dirichlet").warnings
    result = read(path, boundary="dirichlet", points="nodes")
    assert (result.fine.points, result.warnings) == (32, "")


def test_conditions_that_the_data_do_not_meet_get_a_warning(tmp_path):
    path = save(tmp_path, u=between_walls(NODES) + 2 * (1 - NODES), x=NODES, t=T)
    assert "If they have walls, give --boundary" in read(path).warnings
    assert "at the left wall u is 2 to 2, not 0. " in read(path, boundary="dirichlet").warnings
    assert "right wall the slope of u is" in read(path, boundary="neumann").warnings
    assert not read(path, boundary={"left": {"dirichlet": 2}, "right": "dirichlet"}).warnings


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (NODES[1:-1], {}, "a whole step from the walls.*Add the values"),
        (NODES, {"cells": 33}, "more than the 32 points"),
        (NODES, {"filter": "spectral"}, "needs a periodic grid"),
        (NODES, {"endpoint": "repeated"}, "give --points"),
        (NODES, {"boundary": "wall"}, "no boundary condition"),
    ],
)
def test_what_cannot_be_done_between_walls_is_refused(tmp_path, x, options, cause):
    path = save(tmp_path, u=between_walls(x), x=x, dt=DT)
    with pytest.raises(InputError, match=cause):
        read(path, **{"boundary": "dirichlet", "axes": "stx"} | options)


@pytest.mark.parametrize("cells", [5, 12, 31])
def test_cells_that_do_not_divide_the_points_never_reach_through_a_wall(cells):
    def cell_means(count):
        return count * np.diff(np.linspace(0, 1, count + 1) ** 5)

    np.testing.assert_allclose(coarsen(cell_means(32), cells, False), cell_means(cells), atol=1e-12)
