"""CSV as people save it."""

import random
import re

import numpy as np
import pytest
from support.importing import DT, LENGTH, T, U, X, read

from closure_study.closures.common.errors import InputError


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


WIDE = lines([["t", *X], *np.column_stack([T, U[0]])])
LONG = lines(
    [["t", "x", "u"], *([t, x, U[0, i, j]] for i, t in enumerate(T) for j, x in enumerate(X))]
)


def shuffled(text):
    header, *rows = text.splitlines(keepends=True)
    random.Random(0).shuffle(rows)
    return header + "".join(rows)


def fortran(text):
    return re.sub(r"-?\d\.\d+(e-\d+)?", lambda m: f"{float(m[0]):.15E}".replace("E", "D"), text)


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "clean": str,
    "upper case": str.upper,
    "spaces": lambda text: text.replace(",", " , ").replace("\n", " \n"),
    "semicolons": european,
    "separator line": lambda text: "sep=;\n" + european(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: european(text).replace(";", "\t"),
    "columns": lambda text: "# " + text.replace(",", "   "),
    "slashes": lambda text: "// " + text.replace(",", " "),
    "labelled header": lambda text: "# Columns: " + text.replace(",", " "),
    "quoted decimal commas": lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', european(text)).replace(
        ";", ","
    ),
    "title": lambda text: "Données, t, x, run 3,,\nnu,0.04\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n", 4),
    "margins": lambda text: "".join(f",{line},\n" for line in text.splitlines()),
    "units": lambda text: text.replace("t,", "Time (s),", 1).replace("x,", "x/m,", 1),
    "row of units": lambda text: text.replace("\n", "\ns,m,m/s\n", 1),
    "comments": lambda text: text.replace("\n", "\n# t in seconds, x in metres, u\n", 3),
    "repeated header": lambda text: text + text.partition("\n")[0] + "\n",
    "pandas index": lambda text: "".join(
        f"{number or ''},{line}\n" for number, line in enumerate(text.splitlines())
    ),
    "fortran": fortran,
    "minus sign": lambda text: text.replace("-", "−"),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "any order": shuffled,
    "no last line end": str.rstrip,
}


@pytest.fixture
def read_csv(tmp_path):
    def read_saved(text, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read(tmp_path / "data.csv", **options)

    return read_saved


@pytest.mark.parametrize("clean", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("way", SAVED_AS)
def test_it_reads_like_the_clean_file(read_csv, clean, way):
    result = read_csv(SAVED_AS[way](clean))
    result.check(U[:1])
    assert not result.warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_windows_encodings(read_csv, encoding):
    read_csv(("Données\n" + european(LONG)).replace("\n", "\r\n"), encoding).check(U[:1])


@pytest.mark.parametrize("label", ["x={x}", "u({x})", "u_{x}", "{x} m"])
def test_labels_may_place_the_points(read_csv, label):
    header = ["t\\x", *(label.format(x=x - 1) for x in X)]
    read_csv(lines([header, *np.column_stack([T, U[0]])])).check(U[:1])


@pytest.mark.parametrize("label", ["{}", "u{}", "x_{}", "u[{}]", "p-{}"])
def test_labels_that_only_count_give_no_length(read_csv, label):
    order = sorted(range(len(X)), key=str)
    text = lines([["t", *map(label.format, order)], *np.column_stack([T, U[0][:, order]])])
    with pytest.raises(InputError, match="--length"):
        read_csv(text)
    read_csv(text, length=LENGTH).check(U[:1])


def test_rows_may_be_points(read_csv):
    read_csv(lines([["x/t", *T], *np.column_stack([X, U[0].T])])).check(U[:1])


def comsol(labels=("u (1)",), separator="   ", dimension=1):
    """COMSOL's spreadsheet export. Each further label is the next trajectory of `U`."""
    header = ["x", *(f"{label} @ t={t:g}" for t in T for label in labels)]
    rows = np.column_stack([X, U[: len(labels)].T.reshape(len(X), -1)])
    mark = "," if separator == "," else ":   "
    facts = {"Model": "bar.mph", "Dimension": dimension, "Nodes": len(X), "Length unit": "m"}
    title = "".join(f"% {key}{mark}{value}\n" for key, value in facts.items())
    return title + "% " + lines([header, *rows]).replace(",", separator)


@pytest.mark.parametrize("label", ["u (1)", "u", "T (K)", "spf.U (m/s)", "c1 (mol/m^3)"])
@pytest.mark.parametrize("separator", [" ", "     ", "\t", ","])
def test_comsol_exports_have_a_row_for_each_point(read_csv, label, separator):
    for options in ({}, {"length": LENGTH}):
        result = read_csv(comsol([label], separator), **options)
        result.check(U[:1])
        assert not result.warnings


def test_comsol_exports_of_two_fields_are_asked_about(read_csv):
    text = comsol(["u (1)", "v (1)"])
    with pytest.raises(InputError, match=r"u \(32, 12\) or v \(32, 12\).*--variable"):
        read_csv(text)
    read_csv(text, variable="v").check(U[1:2])


def test_columns_that_are_labelled_as_times_are_times(read_csv):
    text = lines([[f"t={t}" for t in T], *U[0].T])
    read_csv(text, dt=DT, length=LENGTH).check(U[:1])


def test_matrices_below_each_other_get_a_warning(read_csv):
    text = "".join("# New slice\n" + lines(u) for u in U)
    assert "joined 3 blocks of 12 rows" in read_csv(text, dt=DT, length=LENGTH).warnings


def test_trajectories_may_have_names(read_csv):
    rows = [[f"run{8 + s}", t, *U[s, i]] for s in (2, 0, 1) for i, t in enumerate(T)]
    read_csv(lines([["Trajectory", "t", *X], *rows])).check()


@pytest.mark.parametrize(
    "rows",
    [
        U[0],
        [range(len(X)), *U[0]],
        [["", *range(len(X))], *([number, *u] for number, u in enumerate(U[0]))],
        [[f"u{number}" for number in range(len(X))], *U[0]],
    ],
    ids=["bare", "numbered columns", "numbered rows too", "named columns"],
)
def test_a_matrix_needs_its_grid(read_csv, rows):
    with pytest.raises(InputError, match="--dt and --length"):
        read_csv(lines(rows))
    read_csv(lines(rows), dt=DT, length=LENGTH).check(U[:1])


@pytest.mark.parametrize("header", [[], [["", *X]]])
def test_an_unnamed_column_of_times_is_announced(read_csv, header):
    result = read_csv(lines([*header, *np.column_stack([T, U[0]])]), length=LENGTH)
    result.check(U[:1])
    assert "for time" in result.warnings


def edited(text, line, change):
    rows = text.splitlines()
    rows[line - 1] = change(rows[line - 1])
    return "\n".join(rows) + "\n"


def last_cell(value):
    return lambda row: f"{row.rpartition(',')[0]},{value}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edited(LONG, 40, last_cell("NaN")), "line 40, column u.*NaN"),
        (edited(WIDE, 5, last_cell("#DIV/0!")), "line 5, column 1.9375: '#DIV/0!'"),
        (edited(LONG, 2, last_cell("n/a")), "line 2, column u: 'n/a'"),
        (edited(LONG, 9, last_cell("1_0")), "line 9, column u"),
        (edited(LONG, 9, last_cell("1,2")), "line 9: a ragged row, with 4"),
        (edited(WIDE, 2, last_cell("")), "line 2: a ragged row, with 32"),
        (edited(WIDE, 2, lambda row: row[3:]), "line 2, column t: the value is missing"),
        (edited(WIDE, 13, lambda row: "#N/A" + row[row.index(",") :]), "line 13, column t"),
        (WIDE[:-100], "line 13: a ragged row.*truncated"),
        (edited(LONG, 40, lambda row: ""), "no row for t = 0.05, x = 0.375.*line 39"),
        (edited(WIDE, 6, lambda row: ""), "t is unevenly spaced: from 0.15 to 0.25"),
        (LONG + LONG.splitlines()[3], "line 386 repeats t = 0.0, x = 0.125 of line 4"),
        (edited(european(LONG), 9, lambda row: row.replace(",", ".")), "one decimal mark"),
        ("t;x;u\n0;0;1,234\n0;1;999\n", "line 2.*thousands"),
        (LONG.partition("\n")[2], "no header that names t or x"),
        (LONG.replace("t,x,u", "a,b,c"), "no header that names t or x"),
        (LONG.replace("t,x,u", "t,time,u"), "t, time could be t"),
        (WIDE.replace("t,", "0,", 1), "line 1 is evenly spaced"),
        (WIDE.replace("0.0625", "0.0", 1), "2 columns are named 0.0"),
        (WIDE.replace("t,0.0,", "t,,"), "line 1: column 2 holds numbers but has no name"),
        (WIDE.replace("t,0.0,", "t,NaN,"), "'NaN' is not labelled like the points"),
        (WIDE.replace("1.9375", "about 1.9375", 1), "'about 1.9375' is not labelled"),
        (comsol(dimension=2), "Dimension: 2"),
        (comsol(separator=",", dimension=3), "Dimension: 3"),
        (edited(comsol(), 37, lambda row: ""), "Nodes: 32, but has 31 rows"),
        (edited(comsol(), 5, lambda row: "# x, then u at each time"), "line 5 suggests a row"),
        (lines([["", *(f"t={t}" for t in T)], *np.c_[X, U[0].T]]), "line 1 suggests a row"),
        ("t,x,u\n", "no rows of numbers"),
        ("", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_place(read_csv, text, cause):
    with pytest.raises(InputError, match=cause):
        read_csv(text)


@pytest.mark.parametrize("text", [LONG, WIDE, european(LONG)], ids=range(3))
def test_a_cut_inside_the_last_number_gets_a_warning(read_csv, text):
    assert "truncated" in read_csv(text[:-12]).warnings
