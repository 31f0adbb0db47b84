"""Working out the variable, axes, grid and times, and refusing to guess."""

from itertools import permutations

import numpy as np
import pytest
from support.importing import DT, LENGTH, T, U, X, burgers, read, save

from closure_study.closures.common.errors import InputError

CLOSED = np.append(X, LENGTH)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_coordinates_tell_the_axes(tmp_path, order):
    read(save(tmp_path, u=U.transpose(order), x=X, t=T)).check()


@pytest.mark.parametrize("order", [*permutations(range(3))][1:])
def test_without_coordinates_an_unusual_order_is_asked_about(tmp_path, order):
    path = save(tmp_path, u=U.transpose(order), dt=DT, L=LENGTH)
    axes = "".join("stx"[axis] for axis in order)
    with pytest.raises(InputError, match=f"suggest {axes}.*--axes"):
        read(path)
    read(path, axes=axes).check()


def test_a_square_array_is_asked_about(tmp_path):
    t = np.arange(len(X)) * DT
    u = burgers(t=t, trajectories=1)
    path = save(tmp_path, u=u[0].T, x=X, t=t)
    with pytest.raises(InputError, match=r"xt or tx.*--axes"):
        read(path)
    read(path, axes="x,t").check(u)
    read(path, axes="space, time").check(u)


def test_meshes_serve_as_coordinates(tmp_path):
    x, t = np.meshgrid(X, T)
    read(save(tmp_path, u=U[0], X=x, T=t)).check(U[:1])


def test_positions_may_run_backwards(tmp_path):
    read(save(tmp_path, u=burgers(CLOSED)[..., ::-1], x=CLOSED[::-1], t=T)).check()


def test_flags_choose_and_override(tmp_path):
    path = save(tmp_path, p=2 * U, q=np.stack([0 * U, U], 2), here=3 * X, when=np.arange(len(T)))
    chosen = {"variable": "Q", "channel": 1, "x": "here", "t": "when"}
    result = read(path, **chosen, length=LENGTH, dt=DT)
    result.check()
    np.testing.assert_allclose(result.fine.times(range(1), range(len(T)))[0], T)
    assert result.findings.conclusions["grid"] == "32 points, length = 2 (given; the file has 6)"


def with_value(value):
    u = U.astype(type(value))
    u[1, 4, 9] = value
    return u


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"v": U}, {}, r"u \(3, 12, 32\) or v \(3, 12, 32\).*--variable"),
        ({}, {"variable": "uu"}, "Did you mean 'u'"),
        ({"time": 2 * T}, {}, "t .* or time .*--t"),
        ({"t": None, "x": None}, {}, "Give --dt and --length"),
        ({"t": None, "when": T}, {}, "when .* with --t"),
        ({"a": U[:, 0], "u": U[:, -1], "t": None}, {}, "end states"),
        ({"u": U[0, 0]}, {}, "no array over both time and space"),
        ({"u": np.stack([U, U], 2)}, {}, "--channel, from 0 to 1"),
        ({"y": [0, 1, 2]}, {}, "one space dimension"),
        ({"u": U[0], "t": None, "y": T}, {"dt": DT}, "one space dimension"),
        ({}, {"axes": "tx"}, "--axes tx does not describe"),
        ({}, {"axes": "sxt"}, "t has 12 values, but that axis"),
        ({"x": X[:-3]}, {}, "does not fit the file's coordinates"),
        ({}, {"cells": 33}, "more than the 32 points"),
        ({"u": with_value(np.nan)}, {}, r"u\[1, 4, 9\].*NaN"),
        ({"u": with_value(-np.inf)}, {}, r"u\[1, 4, 9\].*-inf"),
        ({"u": with_value(0.1j)}, {}, r"u\[1, 4, 9\].*real"),
        ({"t": T + DT * (T > 0.22)}, {}, "t is unevenly spaced: from 0.2 to 0.3"),
        ({"t": T + DT * (T > 0.22)}, {"dt": DT}, "t is unevenly spaced"),
        ({"t": np.where(T[5] == T, 0.2511234, T)}, {}, "index 4 to 5"),
        ({"t": 0 * T}, {}, "t is unevenly spaced"),
        ({"t": T[::-1]}, {}, "backwards"),
        ({"x": X**1.1}, {}, "x is unevenly spaced"),
        ({"dudt": U[:1]}, {"derivative": "dudt"}, "shaped like"),
    ],
)
def test_a_fault_is_named_with_its_place_or_flag(tmp_path, arrays, options, cause):
    arrays = {name: v for name, v in ({"u": U, "x": X, "t": T} | arrays).items() if v is not None}
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, **arrays), **options)


def test_rounded_coordinates_are_even(tmp_path):
    x, t = np.round(X * np.pi, 3), (1000 + T / 3).astype(np.float32)
    fine = read(save(tmp_path, u=U, x=x, t=t)).fine
    assert fine.length == pytest.approx(2 * np.pi, rel=2e-4)
    assert fine.dt == pytest.approx(DT / 3, rel=1e-3)


def test_a_repeated_end_point_is_dropped(tmp_path):
    path = save(tmp_path, u=burgers(CLOSED), x=CLOSED, t=T)
    read(path).check()
    assert read(path, endpoint="distinct").fine.points == 33
    read(save(tmp_path, u=burgers(CLOSED).round(3), dt=DT, dx=X[1])).check(tolerance=1e-3)


@pytest.mark.parametrize(
    "u",
    [
        1 / np.cosh(6 * ((X - T[:, None] / 9) % LENGTH - 1)) ** 2,  # Its ends differ by 3e-5.
        np.cos(np.pi * (X + X[1] / 2)) * np.exp(-T[:, None]),  # Its ends are equal.
        1000 + U[0] / 1000,
    ],
    ids=["soliton", "even", "offset"],
)
def test_ends_that_are_merely_close_are_kept(tmp_path, u):
    result = read(save(tmp_path, u=u, x=X, t=T))
    result.check(u[None])
    assert not result.warnings


def kinked(x):
    """Even about the boundary, with a kink there, as the usual Allen-Cahn benchmark is."""
    return (x - 1) ** 2 * np.cos(np.pi * (x - 1)) * np.exp(-T[:, None])


@pytest.mark.parametrize("scale", [1, 11 * np.pi])
def test_coordinates_decide_on_equal_ends_with_a_kink(tmp_path, scale):
    for x in (CLOSED, np.linspace(0, LENGTH, 32), X + X[1] / 2):
        result = read(save(tmp_path, u=kinked(x), x=scale * x, t=T))
        assert result.fine.points == len(x) - (x[0] == 0)
        assert result.fine.length == pytest.approx(scale * LENGTH, rel=1e-12)
        assert "--endpoint" not in result.warnings


def test_a_stated_length_decides_on_equal_ends(tmp_path):
    path = save(tmp_path, u=kinked(CLOSED), x=CLOSED * np.e, t=T, L=LENGTH * np.e)
    result = read(path)
    assert result.fine.points == 32 and "--endpoint" not in result.warnings


@pytest.mark.parametrize("x", [CLOSED, X + X[1] / 2], ids=["closed", "cell-centred"])
def test_equal_ends_without_coordinates_get_a_warning(tmp_path, x):
    result = read(save(tmp_path, u=kinked(x), dt=DT, L=LENGTH))
    result.check(kinked(x)[None, :, :32])
    assert "--endpoint repeated" in result.warnings


@pytest.mark.parametrize(
    "doubtful",
    [kinked(CLOSED), np.maximum(0, 0.3 - np.abs(CLOSED - 0.7 - T[:, None]))],
    ids=["kink", "flat ends"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_end_point_is_judged_on_all_files_together(tmp_path, doubtful, order):
    arrays = [1e-3 * burgers(CLOSED)[0], doubtful][::order]
    result = read(*(save(tmp_path, f"{n}.npz", u=u, t=T, L=LENGTH) for n, u in enumerate(arrays)))
    result.check(np.array(arrays)[..., :-1])
    assert "--endpoint" not in result.warnings


def test_files_that_disagree_on_the_end_point_get_a_warning(tmp_path):
    closed = save(tmp_path, "a.npz", u=burgers(np.linspace(0, LENGTH, 32)), t=T, L=LENGTH)
    result = read(closed, save(tmp_path, "b.npz", u=U, t=T, L=LENGTH))
    assert "a.npz and the other files disagree" in result.warnings


def test_a_closed_and_an_open_file_are_one_grid(tmp_path):
    closed = save(tmp_path, "a.npz", u=burgers(CLOSED)[:2], x=CLOSED, t=T)
    read(closed, save(tmp_path, "b.npz", u=U[2], x=X, t=T)).check()


def test_flat_ends_get_a_warning(tmp_path):
    u = np.maximum(0, 0.3 - np.abs(X - 0.7 - T[:, None]))
    assert "--endpoint repeated" in read(save(tmp_path, u=u, x=X, t=T)).warnings


@pytest.mark.parametrize("profile", [np.tanh(X - 1), np.sin(np.pi * X / X[-1])])
def test_a_jump_or_a_kink_looks_non_periodic(tmp_path, profile):
    u = profile * np.exp(-T[:, None])
    assert "non-periodic" in read(save(tmp_path, u=u, x=X, t=T)).warnings


def test_several_files_are_joined_and_keep_their_times(tmp_path):
    first = save(tmp_path, "a.npz", u=U[:2], x=X, t=T)
    result = read(first, save(tmp_path, "b.npz", u=U[2].T, x=X, t=T + 7))
    result.check()
    assert result.fine.times(range(1, 3), range(1)).tolist() == [[0], [7]]
    with pytest.raises(InputError, match=r"c\.npz: its dt is 0\.1"):
        read(first, save(tmp_path, "c.npz", u=U, x=X, t=2 * T))
    with pytest.raises(InputError, match="named twice"):
        read(first, first)


def test_files_must_agree_on_a_coefficient_that_they_state(tmp_path):
    paths = [save(tmp_path, f"{nu}.npz", u=U, x=X, t=T, viscosity=nu) for nu in (0.1, 0.2)]
    assert read(paths[0]).fine.stated("nu") == 0.1
    with pytest.raises(InputError, match=r"viscosity is 0\.1, but .* is 0\.2"):
        read(*paths).fine.stated("viscosity")


def test_an_array_that_wins_by_its_axes_alone_is_named_in_a_warning(tmp_path):
    warnings = read(save(tmp_path, usol=U[0], stages=2 * U, x=X, t=T)).warnings
    assert "took stages (3, 12, 32)" in warnings and "not usol (12, 32)" in warnings


def test_files_that_hold_differently_named_arrays_get_a_warning(tmp_path):
    first = save(tmp_path, "a.npz", u=U, x=X, t=T)
    assert not read(first, save(tmp_path, "b.npz", u=2 * U, x=X, t=T)).warnings
    assert "holds p, but" in read(first, save(tmp_path, "c.npz", p=2 * U, x=X, t=T)).warnings
