"""The layouts in which people save a state."""

import numpy as np
import pandas as pd
import pytest

from closure_study.closures import InputError
from closure_study.closures.data.initial_states import read_initial_states
from closure_study.closures.physics.domain import Domain, Variables

LINE = Domain(1.0, 12)
WATER = Domain(10.0, 12, Variables(fields=("h", "u")))
PLANE = Domain((3.0, 2.0), (6, 4), Variables(fields=("vorticity",), dimensions=2))
POINT = Domain(None, (), Variables(fields=("x", "y", "z"), dimensions=0))


def states(domain):
    return np.random.default_rng(0).normal(size=(3, *domain.shape)).round(6)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "initial.csv"


@pytest.mark.parametrize("domain", [LINE, WATER, PLANE, POINT])
def test_what_numpy_and_pandas_write_is_read(file, domain):
    u = states(domain)
    rows = u.reshape(3, -1)
    for write, expected in [
        (lambda: np.savetxt(file, rows, delimiter=","), u),
        (lambda: np.savetxt(file, rows[:1]), u[:1]),
        (lambda: np.savetxt(file, rows[0]), u[0]),
        (lambda: np.savetxt(file, u[0], header="a comment"), u[0]),
        (lambda: pd.DataFrame(rows).to_csv(file), u),
        (lambda: pd.DataFrame(rows).to_csv(file, index=False, header=domain is not POINT), u),
        (lambda: pd.DataFrame(rows).to_csv(file, sep=";", decimal=",", encoding="utf-16"), u),
    ]:
        write()
        np.testing.assert_array_equal(read_initial_states(file, domain).u, expected, strict=True)


@pytest.mark.parametrize("domain", [LINE, WATER, PLANE])
def test_a_row_for_each_cell_is_placed_by_its_names_and_positions(file, domain):
    u = states(domain)[0]
    columns = dict(zip(domain.fields, domain.split(u), strict=True))
    columns |= {axis: getattr(domain, axis) for axis in "xy"[: domain.dimensions]}
    table = pd.DataFrame({name: values.ravel() for name, values in reversed(columns.items())})
    table.sample(frac=1, random_state=0).to_csv(file, index=False)
    np.testing.assert_array_equal(read_initial_states(file, domain).u, u, strict=True)


def test_columns_are_placed_by_their_labels_and_a_time_is_kept(file):
    u = states(WATER)
    labels = [f"{field}{cell}" for field in "hu" for cell in range(12)]
    table = pd.DataFrame(u.reshape(3, -1), columns=labels).assign(t=[0, 0.5, 2])
    table[sorted(table, reverse=True)].to_csv(file, index=False)
    found = read_initial_states(file, WATER)
    assert np.array_equal(found.u, u) and list(found.t) == [0, 0.5, 2]
    file.write_text("z,x,y\n3,1,2\n")
    assert read_initial_states(file, POINT).u.tolist() == [[1, 2, 3]]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("domain", "text", "message"),
    [
        (LINE, lines([0.5] * 13), r"shape \(1, 13\).*shape \(12,\)"),
        (LINE, lines([0], *[[0.5]] * 12), r"shape \(13, 1\)"),
        (WATER, lines(*[[1.5, 0.5]] * 12), r"shape \(12, 2\).*names h, u"),
        (LINE, lines(LINE.x, [0.5] * 12), "positions or values"),
        (LINE, lines("xu", *[[n, 0.5] for n in range(12)]), "not those of the model's cells"),
        (LINE, lines("tu", *[[n, 0.5] for n in range(12)]), "several times"),
        (WATER, lines("xh", *[[x, 0.5] for x in WATER.x]), "Name them h, u"),
        (LINE, lines("u", *[[0.5]] * 11, ["nan"]), "line 13"),
        (POINT, lines("abc", [1, 2, 3]), "Name them x, y, z"),
        (POINT, lines([0, 1, 2], [3, 1, 2]), "could be a state"),
        (LINE, "", "no rows of numbers"),
    ],
    ids=range(11),
)
def test_an_unclear_table_is_refused(file, domain, text, message):
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        read_initial_states(file, domain)
