"""Choosing the array, and telling several fields from several trajectories."""

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import netcdf_file, savemat
from support.importing import LENGTH, T, U, X, burgers, read, save

from closure_study.closures.common.errors import InputError


@pytest.mark.parametrize("shape", [(3, 5), (2, 3, 4), (len(T), 3)])
@pytest.mark.parametrize("name", ["u", "usol"])
def test_the_array_that_matches_the_coordinates_is_taken(tmp_path, name, shape):
    result = read(save(tmp_path, **{name: U[0]}, weights=np.ones(shape), x=X, t=T))
    result.check(U[:1])
    assert not result.warnings


def test_a_large_array_that_does_not_match_is_named_in_a_warning(tmp_path):
    result = read(save(tmp_path, coarse=U, fine=np.repeat(U, 2, -1), x=X, t=T))
    result.check()
    assert "not fine (3, 12, 64)" in result.warnings


def test_an_array_named_u_is_never_passed_over(tmp_path):
    with pytest.raises(InputError, match=r"u \(3, 12, 31\) or p .*--variable"):
        read(save(tmp_path, u=U[..., 1:], p=U, x=X, t=T))


def cells(path, arrays, name="U"):
    content = np.empty(len(arrays), object)
    content[:] = list(arrays)
    savemat(path, {name: content, "x": X, "t": T}, appendmat=False)
    return f"{name}/{{}}"


def structs(path, arrays):
    content = np.array([(u,) for u in arrays], [("values", object)])
    savemat(path, {"state": content, "x": X, "t": T}, appendmat=False)
    return "state/{}/values"


def groups(path, arrays):
    with h5py.File(path, "w") as file:
        file.update({f"fields/{n}": u for n, u in enumerate(arrays, 1)} | {"x": X, "t": T})
    return "fields/{}"


@pytest.mark.parametrize("write", [cells, structs, groups])
@pytest.mark.parametrize(
    "arrays",
    [U[:2], np.array([U[0], U[1], 30 * U[2]]), np.array([U[0], U[1], 10 + U[2]])],
    ids=["two", "other spread", "other mean"],
)
def test_numbered_arrays_that_may_be_fields_are_asked_about(tmp_path, write, arrays):
    name = write(path := tmp_path / "data", arrays)
    with pytest.raises(InputError, match=f"different fields.*--variable {name.format(1)} "):
        read(path)
    read(path, variable=name.format(2)).check(arrays[1:2])
    read(path, variable=name.format("*")).check(arrays)


def test_a_few_like_arrays_are_trajectories_with_a_warning(tmp_path):
    cells(path := tmp_path / "data", U)
    result = read(path)
    result.check()
    assert "took U/1, U/2, U/3 for trajectories" in result.warnings


@pytest.mark.parametrize(("name", "count"), [("runs", 2), ("solutions", 2), ("U", 9)])
def test_the_name_or_the_number_can_show_trajectories(tmp_path, name, count):
    cells(path := tmp_path / "data", u := burgers(trajectories=count), name)
    result = read(path)
    result.check(u)
    assert not result.warnings


def test_a_short_axis_over_unlike_values_gets_a_warning(tmp_path):
    path = save(tmp_path, u=np.stack([U[0], 30 * U[1]], -1), x=X, t=T)
    assert "--axes txc --channel N" in read(path).warnings
    read(path, axes="txc", channel=0).check(U[:1])


def test_an_axis_that_is_named_for_fields_needs_a_channel(tmp_path):
    with netcdf_file(path := tmp_path / "data.nc", "w") as file:
        for name, values in (("species", [0, 1, 2]), ("t", T), ("x", X)):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        file.createVariable("u", "d", ("species", "t", "x"))[:] = U
    with pytest.raises(InputError, match="--channel, from 0 to 2"):
        read(path)
    read(path, channel=1).check(U[1:2])


def test_nested_lists_are_not_joined_into_one_row(tmp_path):
    pq.write_table(pa.table({"t": T, "u": U.swapaxes(0, 1).tolist()}), tmp_path / "data")
    with pytest.raises(InputError, match="each row of u holds 3 lists"):
        read(tmp_path / "data", length=LENGTH)
