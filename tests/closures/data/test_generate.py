import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.integrate import solve_ivp
from support.numerics import BURGERS, KS, paper_burgers, paper_ks

from closure_study.closures import InputError
from closure_study.closures.data.fine_model import initial_states
from closure_study.closures.data.generate import Chunk, generate, generate_chunk
from closure_study.closures.problems.dataset import read_problem, read_split
from closure_study.closures.problems.entry import parse_problem


@pytest.fixture(scope="module")
def burgers_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "burgers.parquet"
    generate(BURGERS, path)
    return path


@pytest.mark.parametrize(("problem", "stencil"), [(BURGERS, paper_burgers), (KS, paper_ks)])
def test_data_are_block_means_of_the_fine_solution_and_of_its_slope(problem, stencil):
    chunk, dx = Chunk("test", range(1, 2)), problem.equation.length / 64
    data = generate_chunk(problem, chunk)
    (initial,), times = initial_states(problem, *chunk), data.t[0, :9]
    assert np.abs(initial).max() == pytest.approx(2)
    assert times[0] == (16 if problem is KS else 0)
    options = {"t_eval": times, "method": "LSODA", "rtol": 1e-10, "atol": 1e-11}
    fine = solve_ivp(lambda _, u: stencil(u, dx), (0, times[-1]), initial, **options).y.T
    for found, exact in ((data.u, fine), (data.dudt, stencil(fine, dx))):
        expected = exact.reshape(9, problem.cells, -1).mean(axis=2)
        np.testing.assert_allclose(found[0, :9], expected, atol=2e-4 * np.abs(expected).max())


@pytest.mark.parametrize("problem", [BURGERS, KS])
def test_data_do_not_depend_on_how_the_work_is_divided(problem):
    whole = generate_chunk(problem, Chunk("train", range(6)))
    part = generate_chunk(problem, Chunk("train", range(3, 4)))
    np.testing.assert_array_equal(part.u[0], whole.u[3])
    np.testing.assert_array_equal(part.dudt[0], whole.dudt[3])


def test_the_file_has_a_row_per_snapshot_and_splits_that_share_nothing(burgers_file):
    table = pq.read_table(burgers_file)
    assert table.column_names == ["trajectory", "split", "t", "u", "dudt"]
    assert table["trajectory"].to_pylist() == [i for i in range(12) for _ in range(9)]
    assert len({tuple(u) for u in table["u"].to_pylist()}) == 12 * 9
    assert read_problem(burgers_file) == BURGERS
    stored = read_split(burgers_file, BURGERS, "test")
    np.testing.assert_array_equal(stored.u, generate_chunk(BURGERS, Chunk("test", range(3))).u)


def test_a_transient_is_skipped_and_changes_the_identity_but_not_the_data(burgers_file):
    whole = parse_problem({"data": str(burgers_file)})
    later = parse_problem({"data": str(burgers_file), "transient": 3})
    assert whole.identity == BURGERS.identity != later.identity
    assert (later.fingerprint, later.horizon) == (BURGERS.fingerprint, 5)
    np.testing.assert_array_equal(
        read_split(burgers_file, later, "train").u,
        read_split(burgers_file, whole, "train").u[:, 3:],
    )


@pytest.mark.parametrize("damage", ["cut", "flipped", "rows lost"])
def test_a_damaged_file_is_refused(burgers_file, tmp_path, damage):
    content, path = bytearray(burgers_file.read_bytes()), tmp_path / "damaged.parquet"
    content[1500] ^= 0xFF
    path.write_bytes(content[:-50] if damage == "cut" else content)
    if damage == "rows lost":
        pq.write_table(pq.read_table(burgers_file)[1:], path)
    with pytest.raises(InputError, match=r"damaged\.parquet"):
        read_split(path, BURGERS, "train")


def test_a_fine_solution_that_blows_up_leaves_no_file(tmp_path):
    entry = {"equation": "burgers", "cells": 16, "fine_cells": 64, "viscosity": 1}
    with pytest.raises(InputError, match=r"Raise problem\.fine_substeps"):
        generate(parse_problem(entry | {"fine_substeps": 1}), tmp_path / "data.parquet")
    assert not list(tmp_path.iterdir())


def test_the_default_problems_are_the_papers():
    ks, burgers = parse_problem("ks"), parse_problem("burgers")
    assert (ks.recipe.fine_cells, ks.cells, ks.dt, ks.horizon) == (1024, 128, 0.5, 480)
    assert (ks.metric, ks.lyapunov_exponent, ks.time_unit) == ("vpt", 0.084, 12)
    assert (burgers.recipe.fine_cells, burgers.cells, burgers.horizon) == (4096, 64, 64)
    assert parse_problem({"equation": "ks", "length": 64, "cells": 128}) == ks


def test_without_an_exponent_valid_time_is_in_the_models_own_time():
    problem = parse_problem({"equation": "burgers", "metric": "vpt"})
    assert (problem.time_unit, problem.ceiling, problem.format) == (1, 0.5, 3)


@pytest.mark.parametrize("change", [{"length": 22}, {"hyper_diffusion": 2}])
def test_other_physics_do_not_inherit_the_papers_exponent(change):
    problem = parse_problem({"equation": "ks", **change})
    assert problem.awaits_exponent
    assert problem.lyapunov_time is problem.recipe.fine_substeps is None


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("kss", "Did you mean 'ks'"),
        ({"equation": "ks", "lenght": 3}, "Did you mean 'length'"),
        ({"equation": "ks", "length": -1}, "length: must be greater than 0"),
        ({"equation": "ks", "cells": 100}, "multiple of cells"),
        ({"equation": "ks", "snapshots": 20}, "Raise snapshots"),
        ({"equation": "ks", "horizon": 481}, "Give 480 or fewer"),
        ({"equation": "ks", "trajectories": {"val": 2}}, "trajectories.val"),
        ({"equation": "ks", "trajectories": 5}, "trajectories: must be"),
        ({"data": "absent.parquet"}, "is not a file"),
        ({"equation": "absent.py"}, "Check the equation file's path"),
    ],
)
def test_bad_problems_name_the_remedy(entry, message):
    with pytest.raises(InputError, match=message):
        parse_problem(entry)
