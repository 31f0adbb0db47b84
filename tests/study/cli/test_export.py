import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
from support.exports import CC, FC, model_of, needs_gfortran
from typer.testing import CliRunner

from closure_study import study
from closure_study.closures import Model
from closure_study.closures.physics.equation import Equation
from closure_study.study.cli import app

KEPT = Path(__file__).parents[2] / "fixtures" / "format-1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(scope="module")
def model():
    return model_of("scalar", "polynomial", degree=1)


def changed(model, **fields):
    return replace(model, card=model.card.model_copy(update=fields))


def comment_of(file):
    opening = re.split(r"\n\n", Path(file).read_text())[0]
    return re.sub(r"\s*\n[ *!]*\s*|  +", " ", opening)


def test_the_command_exports_a_registered_model_of_release_1(folder, tmp_path):
    storage = shutil.copytree(KEPT / "storage", tmp_path / "storage")
    arguments = ["export", "models:/kept@best", "--format", "c", "--storage", str(storage)]
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert f"Wrote {folder}/closure.c and {folder}/closure.h." in done.stdout
    assert re.search(r"Checked with .*-O2 on 8 random states: .* by \d\.\de-1[3-9]", done.stdout)
    assert 'from "models:/kept@best"' in comment_of("closure.h")


def test_the_comment_says_where_the_closure_is_valid():
    model = model_of("two-fields-between-walls", "eddy-viscosity")
    comment = comment_of(study.export(model, format="fortran"))
    for fact in (
        "du/dt = f(u) + closure(u)",
        '"shallow-water" in finite-volume form',
        '"gravity" = 9.81',
        "16 equal cells on [0, 10]",
        '"u" is Dirichlet 0.5 on the left and Neumann -1 on the right',
        "shape (16, 2), indexed (x, field)",
        "Time step: 0.001953125 with Tsit5",
        "has learned that solver's error",
        "evaluate --substeps",
    ):
        assert fact in comment


def test_a_pure_neural_ode_says_that_it_is_the_whole_slope(model):
    study.export(changed(model, physics=False), "slope.onnx")
    assert "du/dt = closure(u)." in onnx.load("slope.onnx").doc_string


@needs_gfortran
def test_names_stay_text(model, folder, monkeypatch):
    monkeypatch.setenv("CC", CC)
    monkeypatch.setenv("FC", f"{FC} -cpp -fopenmp")
    name = "*/ injected /* ??/\ninjected\r!$omp \\\u202e" * 2
    source = (
        f"STATE = {{'fields': [{name!r}]}}\nCOEFFICIENTS = {{{name!r}: 1}}\n"
        "def finite_volume(grid, **_): return None, None"
    )
    equation = Equation(name=name, length=1, source=source)
    changed(model, equation=equation).save(place := folder / "a*" / "b\n*injected")
    for file in ("closure.c", "closure.f90"):
        assert study.export(place, file, trust_code=True).difference < 1e-12
        comment, _, code = Path(file).read_text(encoding="ascii").partition("\n\n")
        assert "injected" in comment and "injected" not in code
        assert all(line.startswith(("/*", " *", "!")) for line in comment.splitlines())
    with pytest.raises(study.InputError, match="--trust-code"):
        study.export(place, "closure.onnx")


def test_a_file_is_replaced_only_by_force(model, folder):
    (folder / "mine.h").write_text("precious")
    with pytest.raises(study.InputError, match=r"mine\.h exists.*--force"):
        study.export(model, "mine.c")
    assert {each.name: each.read_text() for each in folder.iterdir()} == {"mine.h": "precious"}
    study.export(model, "mine.c", force=True)
    assert "void closure(const double *u, double *out);" in (folder / "mine.h").read_text()


@pytest.mark.parametrize(
    ("out", "format", "message"),
    [
        (None, None, "--format is missing"),
        ("closure.txt", None, "--format is missing"),
        (None, "fortan", "Did you mean 'fortran'"),
        ("closure.h", "c", r"End it in \.c"),
        ("closure.c", "fortran", r"End it in \.f90"),
        (".", "c", "is a folder"),
    ],
)
def test_bad_options_are_refused(model, folder, out, format, message):
    with pytest.raises(study.InputError, match=message):
        study.export(model, out, format=format)
    assert not list(folder.iterdir())


def test_models_that_cannot_be_exported_are_refused(model, folder):
    refused = {
        "is a baseline": Model(changed(model, network=None).card, np.zeros(0, "f4")),
        "not finite": replace(model, weights=model.weights * np.nan),
        "MB of stack.*--format onnx": model_of("vorticity", "eddy-viscosity", cells=512),
    }
    for message, each in refused.items():
        with pytest.raises(study.InputError, match=message):
            study.export(each, format="c")
    assert not list(folder.iterdir())


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_the_file_is_written_and_said_to_be_unchecked(
    model, monkeypatch, compiler
):
    monkeypatch.setenv("FC", compiler)
    done = study.export(model, format="fortran")
    assert done.difference is None and done.check.startswith(f"Not checked: {compiler} builds no")
    assert "module closure_model" in Path(done).read_text()


@pytest.mark.parametrize(
    ("flags", "message"), [("-Dfabs=erf", "is off by"), ("-Dflux=", "does not run.*error")]
)
def test_a_file_that_fails_its_check_is_not_written(folder, monkeypatch, flags, message):
    monkeypatch.setenv("CC", f"gcc {flags}")
    with pytest.raises(study.ServiceError, match=message):
        study.export(model_of("scalar", "eddy-viscosity"), format="c")
    assert not list(folder.iterdir())
