"""Several fields, complex values and systems of ODEs, in the ways that people store them."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from support.importing import read, save
from support.systems import DT, EQUATIONS, T, lorenz_63, lorenz_96, water, wave_function

from closure_study.closures.common.errors import InputError

X = np.arange(32) / 8
H, U = water()[:, :, 0], water()[:, :, 1]
SCHROEDINGER, LORENZ_63 = EQUATIONS / "schroedinger.py", EQUATIONS / "lorenz63.py"


def read_water(folder, arrays, **options):
    return read(save(folder, **{"x": X, "t": T} | arrays), equation="shallow-water", **options)


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"q": water()}, {}),
        ({"q": np.stack([H, U], -1)}, {}),
        ({"u": np.stack([H, U])}, {}),
        ({"q": water().T}, {}),
        ({"u": U, "h": H, "energy": H * U**2}, {}),
        ({"H": H.T, "Vx": U.T}, {}),
        ({"h": H + 1e-12j, "u": U + 1e-12j}, {}),
        ({"a": U, "b": H}, {"variable": "b, a"}),
        ({"a": U, "b": H}, {"variable": ["b", "a"], "axes": "stx"}),
        ({"q": np.stack([U, 0 * U, H, H * U], -1)}, {"channel": "2,0", "axes": "stxc"}),
        (
            {"q": np.stack([0 * U, U], -1), "b": H},
            {"variable": "b,q", "channel": (0, 2), "axes": "stxc"},
        ),
    ],
)
def test_each_layout_gives_the_fields_in_the_equations_order(tmp_path, arrays, options):
    result = read_water(tmp_path, arrays, **options)
    np.testing.assert_array_equal(result.u, water())
    assert (result.fine.length, result.fine.dt, result.warnings) == (4, DT, "")


def cells_up_to_7(path, arrays):
    content = np.empty(len(arrays), object)
    content[:] = arrays
    savemat(path, {"U": content, "x": X, "t": T})


def cells_of_7_3(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        stored = [file.create_dataset(f"#refs#/{n}", data=u.T) for n, u in enumerate(arrays)]
        file.create_dataset("U", data=[[each.ref] for each in stored], dtype=h5py.ref_dtype)
        file["x"], file["t"] = X[:, None], T[:, None]
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("write", [cells_up_to_7, cells_of_7_3])
def test_a_cell_array_holds_the_fields_or_the_trajectories(tmp_path, write):
    write(path := tmp_path / "data.mat", [H[0].T, U[0].T])
    result = read(path, equation="shallow-water")
    np.testing.assert_array_equal(result.u, water()[:1])
    assert result.findings.conclusions["fields"] == "h from U/1; u from U/2"

    write(path, list(water()))
    np.testing.assert_array_equal(read(path, equation="shallow-water").u, water())
    write(path, list(water()[:2]))
    with pytest.raises(InputError, match=r"could be .*ctsx.*--axes"):
        read(path, equation="shallow-water")


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"a": H, "b": U}, {}, "fields are h, u. .* --variable a,b"),
        ({"q": H}, {}, r"q \(3, 10, 32\) does not hold .* shaped \(2, x\)"),
        ({"q": H[0]}, {}, r"q \(10, 32\).* 1 channel.* shaped \(2, x\)"),
        ({"q": np.stack([H, U, U], 2)}, {"axes": "stcx"}, "--channel, from 0 to 2, once for each"),
        ({"q": water()}, {"channel": 1, "axes": "stcx"}, "--channel is 1"),
        ({"q": water()}, {"channel": "0,0"}, "named twice"),
        ({"q": water()[:2]}, {}, "could be stcx or ctsx"),
        ({"h": H, "u": U[..., 1:]}, {}, r"u \(3, 10, 31\) does not have the axes of h"),
        ({"h": H, "u": U}, {"variable": "h,h"}, "twice"),
        ({"h": H, "u": U, "dudt": U}, {"derivative": "dudt"}, "one like u"),
        ({"h": H, "u": np.where(U[1, 2, 3] == U, np.nan, U)}, {}, r"u\[1, 2, 3\].*NaN"),
        ({"h": H, "u": U}, {"cells": "8,8"}, "--cells has 2 .* 1 space"),
        ({"h": H, "u": U}, {"cells": None}, "--cells is missing"),
    ],
)
def test_fields_that_do_not_fit_are_refused_with_both_shapes(tmp_path, arrays, options, cause):
    with pytest.raises(InputError, match=cause):
        read_water(tmp_path, arrays, **options)


def test_an_order_that_only_custom_tells_gets_a_warning(tmp_path):
    result = read_water(tmp_path, {"q": np.stack([U, 0 * U, H, H * U], -1)}, channel="2,0")
    assert np.array_equal(result.u, water()) and "in the usual order, stxc" in result.warnings


def test_time_and_space_of_one_length_are_asked_for(tmp_path):
    u = water()[..., :10]
    with pytest.raises(InputError, match=r"could be .*sxct.*--axes"):
        read_water(tmp_path, {"q": u, "x": X[:10]})
    np.testing.assert_array_equal(read_water(tmp_path, {"q": u, "x": X[:10]}, axes="stcx").u, u)


def test_each_field_has_its_own_derivative(tmp_path):
    arrays = {"h": H, "u": U, "h_t": 2 * H, "u_t": 2 * U}
    assert not read_water(tmp_path, arrays).fine.has_derivatives
    result = read_water(tmp_path, arrays, derivative="h_t,u_t")
    np.testing.assert_array_equal(result.fine.read(*result.everything, True), 2 * water())


def test_a_small_field_counts_as_much_as_a_large_one_at_the_ends(tmp_path):
    closed = np.concatenate([U, U[..., :1]], -1)
    level = 1e3 * (1 + T[:, None] + 0 * closed)
    result = read_water(tmp_path, {"h": level, "u": 1e-9 * closed, "x": np.arange(33) / 8})
    assert (result.fine.points, result.warnings) == (32, "")


def test_complex_values_are_the_real_and_then_the_imaginary_field(tmp_path):
    psi = wave_function()
    savemat(path := tmp_path / "nls.mat", {"uu": psi.T, "x": X, "tt": T})
    np.testing.assert_array_equal(
        read(path, equation=SCHROEDINGER).u, np.stack([psi.real, psi.imag], 2)
    )
    with pytest.raises(InputError, match="equation with a field for its real part"):
        read(path)

    psi = np.where(T[:, None] > 0, psi, psi.real).astype("c8")  # It starts real.
    result = read(save(tmp_path, psi=psi, x=X, t=T), equation=SCHROEDINGER)
    assert result.fine.dtype == np.float32 and np.array_equal(result.u[:, :, 1], psi.imag)


def test_two_complex_channels_are_four_fields(tmp_path):
    source = 'STATE = {"fields": ["a", "b", "c", "d"]}\ndef spectral(grid): ...'
    (equation := tmp_path / "coupled.py").write_text(source)
    psi = wave_function()
    result = read(save(tmp_path, psi=np.stack([psi, 2 * psi], -1), x=X, t=T), equation=equation)
    expected = np.stack([psi.real, psi.imag, 2 * psi.real, 2 * psi.imag], 2)
    np.testing.assert_array_equal(result.u, expected)


def table(path, header, rows):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def test_the_variables_of_a_system_of_odes_may_be_named_like_coordinates(tmp_path):
    u = lorenz_63()
    rows = np.column_stack([np.repeat(range(3), len(T)), np.tile(T, 3), u.reshape(-1, 3)[:, ::-1]])
    for path, expected in (
        (table(tmp_path / "runs.csv", "run,t,z,y,x", rows), u),
        (save(tmp_path, "named.npz", x=u[..., 0], y=u[..., 1], z=u[..., 2], t=T), u),
        (save(tmp_path, "solve_ivp.npz", y=u[0].T, t=T), u[:1]),
    ):
        result = read(path, equation=LORENZ_63, cells=None)
        np.testing.assert_array_equal(result.u, expected)
        assert (result.fine.length, result.warnings) == (None, "")


def test_a_ring_keeps_its_variables(tmp_path):
    u = lorenz_96()
    header = ",".join(["t", *(f"X{k}" for k in range(1, 9))])
    path = table(tmp_path / "ring.csv", header, np.column_stack([T, u[0]]))
    np.testing.assert_array_equal(read(path, equation="lorenz96", cells=None).u, u[:1])

    path = save(tmp_path, X=u, Y=np.repeat(u, 4, -1), t=T)
    result = read(path, equation="lorenz96", cells=8)
    assert np.array_equal(result.u, u) and not result.warnings
    with pytest.raises(InputError, match=r"4 is not the 8 points.*no grid to coarsen"):
        read(path, equation="lorenz96", cells=4)
    with pytest.raises(InputError, match="--length: a system of ODEs has no grid"):
        read(path, equation="lorenz96", length=8)
