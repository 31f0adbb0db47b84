"""2-D arrays, in the layouts of PDEBench, The Well, jax-cfd, APEBench and FNO."""

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import netcdf_file, savemat
from support.importing import read, save
from support.systems import DT, EQUATIONS, T, flow

from closure_study.closures.common.errors import InputError

LENGTHS = (4 * np.pi, 2 * np.pi)
FOR_VELOCITY = EQUATIONS / "burgers_2d.py"


def grid(nx, ny, offsets=(0.5, 0.5)):
    return [
        (np.arange(n) + at) * L / n for n, at, L in zip((nx, ny), offsets, LENGTHS, strict=True)
    ]


X, Y = grid(32, 24)
W, U, V = (flow(X, Y, quantity) for quantity in ("vorticity", "u", "v"))
VELOCITY = np.stack([U, V], 2)


def read_flow(path, equation="kolmogorov", **options):
    return read(path, equation=equation, **options)


def check(result, expected):
    assert result.u.shape == expected.shape
    np.testing.assert_allclose(result.u, expected, atol=1e-10)
    assert (*result.fine.length, result.fine.dt) == pytest.approx((*LENGTHS, DT), rel=1e-9)
    assert not result.warnings


def pdebench_flow(path):
    with h5py.File(path, "w") as file:
        file.update({"Vx": U, "Vy": V, "density": 1 + 0 * U, "pressure": U * V})
        file.update({"x-coordinate": X, "y-coordinate": Y, "t-coordinate": DT * np.arange(11)})


def pdebench_groups(path):
    with h5py.File(path, "w") as file:
        for seed, u in enumerate(np.stack([U, V], -1)):
            arrays = {"data": u, "grid/x": X, "grid/y": Y, "grid/t": T}
            file.create_group(f"{seed:04}").update(arrays)
    return {"channel": "0,1"}


def the_well(path, boundary="PERIODIC"):
    with h5py.File(path, "w") as file:
        file.attrs.update({"n_spatial_dims": 2, "n_trajectories": 3, "viscosity": 0.05})
        file.update({"dimensions/x": X, "dimensions/y": Y, "dimensions/time": T})
        file["dimensions"].attrs["spatial_dims"] = ["x", "y"]
        file.update({"t0_fields/tracer": U * V, "t0_fields/depth": U[:, 0]})
        file["t1_fields/velocity"] = np.stack([U, V], -1)
        for name in ("t0_fields/tracer", "t0_fields/depth", "t1_fields/velocity"):
            file[name].attrs.update(sample_varying=True, time_varying="depth" not in name)
        condition = file.create_group("boundary_conditions/y_side")
        condition.attrs.update(associated_dims=["y"], bc_type=boundary)
        condition["mask"] = np.isin(np.arange(len(Y)), (0, len(Y) - 1))


STAGGERED = {"u": (1.0, 0.5), "v": (0.5, 1.0)}
COORDINATES = {"sample": np.arange(3), "time": T, "x": X, "y": Y}


def jax_cfd_classic(path):
    with netcdf_file(path, "w", version=2) as file:
        for name, values in COORDINATES.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        for name, offsets in STAGGERED.items():
            stored = file.createVariable(name, "d", tuple(COORDINATES))
            stored[:], stored.offset = flow(*grid(32, 24, offsets), name), np.array(offsets)


def jax_cfd_4(path):
    with h5py.File(path, "w") as file:
        file.update(COORDINATES)
        for name, offsets in STAGGERED.items():
            file[name] = flow(*grid(32, 24, offsets), name)
            file[name].attrs["offset"] = offsets
            for axis, dimension in zip(file[name].dims, COORDINATES, strict=True):
                file[dimension].make_scale(dimension)
                axis.attach_scale(file[dimension])


def bare_array(path):
    with path.open("wb") as stream:
        np.save(stream, VELOCITY)
    return {"dt": DT, "length": LENGTHS, "channel": (0, 1), "axes": "stcxy"}


def matlab_meshes(path):
    x, y = np.meshgrid(X, Y)
    savemat(path, {"U": U.T, "V": V.T, "X": x, "Y": y, "t": T}, appendmat=False)


def long_table(path):
    keys = map(np.ravel, np.meshgrid(*COORDINATES.values(), indexing="ij"))
    table = pa.table(dict(zip(COORDINATES, keys, strict=True)) | {"u": U.ravel(), "v": V.ravel()})
    pq.write_table(table.take(np.random.default_rng(0).permutation(len(table))), path)


@pytest.mark.parametrize(
    "write",
    [
        *(pdebench_flow, pdebench_groups, the_well, jax_cfd_classic, jax_cfd_4),
        *(bare_array, matlab_meshes, long_table),
    ],
)
def test_each_layout_gives_the_velocity_or_its_curl(tmp_path, write):
    options = write(path := tmp_path / "data.bin") or {}
    check(read_flow(path, **options), W)
    options.pop("channel", None)
    check(read_flow(path, FOR_VELOCITY, **options), VELOCITY)


def test_scalars_and_a_vector_of_the_well_make_one_state(tmp_path):
    source = 'STATE = {"fields": ["tracer", "a", "b"], "dimensions": 2, "velocity": ["a", "b"]}'
    (equation := tmp_path / "tracer.py").write_text(f"{source}\ndef spectral(grid): ...")
    the_well(path := tmp_path / "data.hdf5")
    check(read_flow(path, equation), np.stack([U * V, U, V], 2))
    the_well(path, "WALL")
    assert "'wall' along y" in read_flow(path, equation).warnings


def test_apebench_needs_only_the_length_and_dt(tmp_path):
    for u, equation in ((W[:, :, None], "kolmogorov"), (VELOCITY, FOR_VELOCITY)):
        np.save(path := tmp_path / "data.npy", u)
        check(read_flow(path, equation, dt=DT, length=LENGTHS), u.squeeze())


def test_fno_stores_the_vorticity_as_u_with_time_last(tmp_path):
    savemat(path := tmp_path / "ns.mat", {"a": W[:, 0], "u": np.moveaxis(W, 1, -1), "t": T})
    check(read_flow(path, length=LENGTHS), W)


def test_two_space_axes_of_one_length_are_x_and_then_y(tmp_path):
    x, y = grid(24, 24)
    w = flow(x, y)
    result = read_flow(save(tmp_path, w=w, x=x, y=y, t=T))
    check(result, w)
    assert "x, then y" in result.findings.conclusions["space axes"]

    turned = w.swapaxes(2, 3)
    check(read_flow(save(tmp_path, w=turned, x=x, y=y, t=T), axes="styx"), w)
    for indexing, values in (("xy", turned), ("ij", w)):
        meshes = dict(zip("XY", np.meshgrid(x, y, indexing=indexing), strict=True))
        check(read_flow(save(tmp_path, w=values, t=T, **meshes)), w)


def test_each_axis_has_its_own_end_point_direction_and_names(tmp_path):
    x, y = np.linspace(0, LENGTHS[0], 33), Y[::-1]
    path = save(tmp_path, w=flow(x, y), east=x, north=y, t=T)
    check(read_flow(path, x="east", y="north"), flow(x[:-1], Y))
    kept = read_flow(path, x="east", y="north", endpoint="distinct,repeated")
    assert kept.fine.points == (33, 23)
    check(read_flow(save(tmp_path, w=W, t=T, Lx=LENGTHS[0], Ly=LENGTHS[1])), W)


@pytest.mark.parametrize(
    ("y", "options"),
    [(grid(32, 24, (0, 0))[1], {}), (grid(32, 24, (1, 1))[1], {}), (None, {"points": "nodes"})],
)
def test_nodes_are_moved_to_the_centres_along_an_axis_that_matters(tmp_path, y, options):
    coordinates = {"Lx": LENGTHS[0], "Ly": LENGTHS[1]} if y is None else {"x": X, "y": y}
    w = flow(X, grid(32, 24, (0, 0))[1] if y is None else y)
    result = read_flow(save(tmp_path, w=w, t=T, **coordinates), **options)
    result.fine.align("y")
    check(result, W)


@pytest.mark.parametrize(
    ("arrays", "warning"),
    [
        ({"w": W, "y": Y - np.pi}, "domain starts at -3.14159"),
        ({"w": W, "y": Y + 0.07}, "give --points nodes"),
        ({"w": W + 9 * Y}, "non-periodic in y"),
        ({"u": V, "v": U}, "the vorticity misses"),
        ({"u": U + U.std(), "v": V}, "the vorticity misses"),
    ],
)
def test_a_doubt_is_a_warning(tmp_path, arrays, warning):
    result = read_flow(save(tmp_path, **{"x": X, "y": Y, "t": T} | arrays))
    result.fine.align("y")
    assert warning in result.warnings


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"w": W[0, :, :10, :10], "x": X[:10], "y": Y[:10]}, {}, "could be .*--axes"),
        ({"w": W[..., 0], "y": None}, {}, r"w \(3, 10, 32\) does not fit.* shaped \(x, y\)"),
        ({"q": W[0, ..., 0], "y": None}, {}, r"q \(10, 32\) does not hold.* shaped \(x, y\)"),
        ({"w": W}, {"equation": "burgers"}, r"run over y too.* shaped \(x\)"),
        ({"w": W[0, ..., None] + T[:5], "z": T[:5]}, {}, "run over z too"),
        ({"q": VELOCITY}, {}, "--channel 0,1, are taken for a velocity"),
        ({"q": VELOCITY[0]}, {}, "could be tsxy or tcxy"),
        ({"w": W}, {"axes": "stxc"}, "--axes stxc does not describe"),
        ({"w": W}, {"cells": "16x25"}, "25 is more than the 24 points in y"),
        ({"w": W}, {"cells": "8,8,8"}, "--cells has 3"),
        ({"w": W, "y": Y**1.1}, {}, "y is unevenly spaced"),
        ({"w": W, "x": None, "y": None, "Lx": 3}, {}, "Give --length"),
        ({"w": W}, {"boundary": "dirichlet"}, "walls need a 1-D equation"),
    ],
)
def test_what_does_not_fit_or_is_ambiguous_is_refused(tmp_path, arrays, options, cause):
    arrays = {k: v for k, v in ({"x": X, "y": Y, "t": T} | arrays).items() if v is not None}
    with pytest.raises(InputError, match=cause):
        read_flow(save(tmp_path, **arrays), **options)
