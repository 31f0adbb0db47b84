"""Each format, in the layouts of the projects that use it."""

import io
import pickle
import struct
from pathlib import Path
from zipfile import ZipFile

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import netcdf_file, savemat
from support.importing import DT, LENGTH, VISCOSITY, T, U, X, read, save

from closure_study.closures.common.errors import InputError
from closure_study.closures.data.readers import npy as npy_reader
from closure_study.closures.data.readers import variable as variable_module
from closure_study.closures.problems.dataset import Trajectories, write_dataset
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.problems.problem import SPLITS


def npy(path):
    with path.open("wb") as stream:
        np.save(stream, U[:, :, None, :])  # APEBench's channel axis.


def npz(path):
    with path.open("wb") as stream:
        np.savez_compressed(stream, u=U.transpose(2, 0, 1), x=X, t=T, note="text")


def matlab(path):
    content = {"usol": U.T + 1e-12j, "x": X[:, None], "tt": T[None, :], "title": "text"}
    savemat(path, content, appendmat=False)


def matlab_struct(path):
    cells = np.empty(3, object)
    cells[:] = list(U)
    savemat(path, {"run": {"u": cells, "grid": {"x": X}, "t": T, "notes": {}}}, appendmat=False)


def fno(path):
    savemat(path, {"input": U[:, 0], "output": U, "tspan": T, "L": LENGTH}, appendmat=False)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        pairs = np.zeros(U.T.shape, [("real", float), ("imag", float)])
        pairs["real"] = U.T
        file["u"], file["dt"], file["L"] = pairs, [[DT]], [[LENGTH]]
        file["x"] = np.frombuffer("text".encode("utf-16-le"), np.uint16)[:, None]
        file["x"].attrs["MATLAB_int_decode"] = 2
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def pdebench(path):
    with h5py.File(path, "w") as file:
        file["tensor"] = U.astype(np.float32)
        file["x-coordinate"] = (X + X[1] / 2 - 1).astype(np.float32)
        file["t-coordinate"] = np.arange(len(T) + 1, dtype=np.float32) * np.float32(DT)
        file.attrs["Nu"] = VISCOSITY * np.pi


def jld2(path):
    """Its ranges are records. Its Δt is off, as in the files of the paper's authors."""
    steps = [("ref", "f8"), ("step", "f8"), ("len", "i8"), ("offset", "i8")]
    fields = [("L", "f4"), ("T", "f4"), ("ν", "f4"), ("Nₓ", "i8"), ("Δt", "f4"), ("t⃗", steps)]
    record = (LENGTH, T[-1], VISCOSITY, len(X), T[-1] / len(T), (0, DT, len(T), 1))
    with h5py.File(path, "w", userblock_size=512) as file:
        file["solutions"], file["derivatives"] = U, 2 * U
        file["parameters"] = np.array(record, fields)


def numbered_groups(path):
    with h5py.File(path, "w") as file:
        for number, u in zip((8, 9, 10), U, strict=True):
            file[f"{number}/data"], file[f"{number}/grid/x"], file[f"{number}/grid/t"] = u, X, T


def netcdf_classic(path):
    with netcdf_file(path, "w") as file:
        for name, values in (("time", T), ("x", X), ("sample", [5, 6, 7])):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        u = file.createVariable("u", "i", ("x", "sample", "time"))
        u.scale_factor, u.add_offset = np.float64(1e-8), np.float64(3)
        u[:] = np.round((U.transpose(2, 0, 1) - 3) / 1e-8)


def netcdf_4(path):
    with h5py.File(path, "w") as file:
        file["u"], file["time"], file["x"], file["sample"] = U.swapaxes(0, 1), T, X, np.zeros(3)
        for axis, name in enumerate(("time", "sample", "x")):
            absent = "This is a netCDF dimension but not a netCDF variable."
            file[name].make_scale(absent if name == "sample" else name)
            file["u"].dims[axis].attach_scale(file[name])


def parquet_long(path):
    s, t, x = (axis.ravel() for axis in np.meshgrid(["a", "b", "c"], T, X, indexing="ij"))
    table = pa.table({"run": s, "t": t, "x": x, "u": U.ravel()})
    pq.write_table(table.take(np.random.default_rng(0).permutation(len(table))), path)


def parquet_lists(path):
    columns = {"trajectory": np.repeat(range(3), len(T)), "t": np.tile(T, 3)}
    pq.write_table(pa.table(columns | {"u": list(U.reshape(-1, len(X)))}), path)


WRITERS = {
    npy: {"dt": DT, "length": LENGTH},
    parquet_lists: {"length": LENGTH},
} | {
    write: {}
    for write in (
        *(npz, matlab, matlab_struct, fno, matlab_73, pdebench, jld2, numbered_groups),
        *(netcdf_classic, netcdf_4, parquet_long),
    )
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.bin"  # The content tells the format.


@pytest.mark.parametrize("write", WRITERS)
def test_each_layout_gives_the_same_data(path, write):
    write(path)
    result = read(path, **WRITERS[write])
    result.check(tolerance=1e-7)
    assert not result.warnings
    assert result.fine.dtype == (np.float32 if write is pdebench else np.float64)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_a_truncated_file_is_named(path, write, share):
    write(path)
    path.write_bytes(path.read_bytes()[: max(12, int(share * path.stat().st_size))])
    with pytest.raises(InputError, match=r"data\.bin.*(truncated|damaged)"):
        read(path, **WRITERS[write])


@pytest.mark.parametrize("archived", [False, True])
def test_a_numpy_header_that_promises_too_much_is_named(path, archived):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)
    path.write_bytes(content := stream.getvalue() + bytes(64))
    if archived:
        with ZipFile(path, "w") as archive:
            archive.writestr("u.npy", content)
    with pytest.raises(InputError, match=r"80,000,000,000,000 bytes, but 64 .*truncated"):
        read(path, dt=1, length=1)


@pytest.mark.parametrize("order", "CF")
def test_a_large_member_of_an_archive_is_streamed_and_still_checked(tmp_path, monkeypatch, order):
    monkeypatch.setattr(npy_reader, "MAPPED_BYTES", 1000)
    monkeypatch.setattr(variable_module, "MEMORY_LIMIT", U.nbytes // 2)
    path = save(tmp_path, x=X, u=np.asarray(U, order=order), t=T)
    read(path).check()
    path.write_bytes(path.read_bytes().replace(U[2, 9, 30].tobytes(), bytes(8)))
    with pytest.raises(InputError, match=r"CRC.*damaged"):
        read(path)


def test_one_space_dimension_may_be_named_z(path):
    with netcdf_file(path, "w") as file:
        for name, values in (("time", T), ("z", X)):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        file.createVariable("u", "d", ("time", "z"))[:] = U[0]
    read(path, x="z").check(U[:1])


def test_arrays_appended_to_a_numpy_file_are_not_lost(path):
    with path.open("wb") as stream:
        for u in U:
            np.save(stream, u)
    with pytest.raises(InputError, match="appended"):
        read(path, dt=DT, length=LENGTH)


def test_a_netcdf_header_that_promises_too_much_is_named(path):
    netcdf_classic(path)
    content = path.read_bytes()
    for name, length in ((b"time", len(T)), (b"x\0\0\0", len(X))):
        content = content.replace(name + struct.pack(">i", length), name + b"\1\0\0\0", 1)
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"data\.bin.*damaged"):
        read(path)


@pytest.mark.parametrize(
    ("whole", "damaged"),
    [
        ((9, U[0].nbytes), (0, U[0].nbytes)),
        ((6, 8, 6, 0), (6, 8, 0x806, 0)),
        ((5, 8, 1, 3), (5, 8, 1, 2**28)),
    ],
    ids=["type of the values", "complex flag", "number of cells"],
)
def test_a_damaged_matlab_tag_is_named(path, whole, damaged):
    matlab_struct(path)
    old, new = (struct.pack(f"{len(words)}I", *words) for words in (whole, damaged))
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=r"bad tag.*damaged"):
        read(path)


@pytest.mark.parametrize("write", [pdebench, jld2])
def test_the_stated_viscosity_is_found(path, write):
    write(path)
    assert read(path).fine.stated("viscosity") == pytest.approx(VISCOSITY, rel=1e-12)


def test_stored_derivatives_are_used_unless_declined(path):
    jld2(path)
    result = read(path)
    np.testing.assert_array_equal(result.fine.read(*result.everything, True), 2 * U)
    assert not read(path, derivative="none").fine.has_derivatives


def test_the_files_own_trajectory_numbers_are_kept(path):
    netcdf_classic(path)
    assert read(path).fine.ids.tolist() == [5, 6, 7]


def test_a_generated_data_set_is_read_in_the_order_of_its_splits(path):
    counts = dict.fromkeys(SPLITS, 1)
    entry = {"equation": "kdv", "length": LENGTH, "cells": len(X), "dt": DT, "snapshots": len(T)}
    problem = parse_problem(entry | {"dispersion": 0.3, "trajectories": counts})
    parts = [
        Trajectories(split, np.array([0]), T[None], u[None], 2 * u[None])
        for split, u in zip(SPLITS, U, strict=True)
    ]
    write_dataset(path, problem, parts)
    result = read(path)
    result.check(tolerance=1e-7)
    assert result.fine.has_derivatives and result.fine.stated("dispersion") == 0.3


def test_a_netcdf_fill_value_is_missing(path):
    netcdf_4(path)
    with h5py.File(path, "r+") as file:
        file["u"].attrs["_FillValue"] = file["u"][4, 1, 9] = -999.0
    with pytest.raises(InputError, match=r"u\[4, 1, 9\] \(time, trajectory, space.*missing"):
        read(path)


class Trap:
    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return Path.touch, (self.mark,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")], object)
    np.save(tmp_path / "objects.npy", trap)
    (tmp_path / "plain.npy").write_bytes(pickle.dumps(trap))
    for name in ("objects.npy", "plain.npy"):
        with pytest.raises(InputError, match="pickle"):
            read(tmp_path / name)
    result = read(save(tmp_path, u=U, x=X, t=T, settings=trap))
    result.check()
    assert "settings holds pickled objects" in result.warnings
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.npy", "a.csv"])
def test_a_git_lfs_pointer_is_named(tmp_path, name):
    (tmp_path / name).write_text("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\n")
    with pytest.raises(InputError, match="Git LFS pointer"):
        read(tmp_path / name)


def test_files_past_the_limits_are_refused_unread(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("u", (10**6, 10**4, 1024), "f4", chunks=(1, 1, 1024))
    with pytest.raises(InputError, match="past the limit"):
        read(path, dt=1, length=1)
    with h5py.File(path, "w") as file:
        file["deep/" * 40 + "u"] = U
    with pytest.raises(InputError, match="nests more than 32"):
        read(path)
