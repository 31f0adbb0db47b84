"""Each format computes what the model does."""

import re
from itertools import product

import numpy as np
import pytest
from support.exports import (
    CC,
    FC,
    exact_term,
    model_of,
    needs_gfortran,
    random_states,
    share_of_largest,
    shell,
    with_random_weights,
)
from support.numerics import paper_closure
from support.problems import ENTRIES, problem_and_train

from closure_study import study
from closure_study.closures import Model
from closure_study.closures.export.exporter import FORMATS
from closure_study.trainables.defaults import resolve
from closure_study.trainables.methods.strategies import card_of

pytestmark = needs_gfortran
TOLERANCES = {"onnx": 1e-5, "c": 1e-12, "fortran": 1e-12}


@pytest.fixture(autouse=True)
def strict_compilers(monkeypatch):
    monkeypatch.setenv("CC", CC)
    monkeypatch.setenv("FC", FC)


def assert_all_agree(model, states):
    expected = exact_term(model, states)
    for name, kind in FORMATS.items():
        found, _ = kind.run(kind.write(model, None)[0], states, model.card.domain)
        assert share_of_largest(found, expected) < TOLERANCES[name], name


@pytest.mark.parametrize(
    ("kind", "closure", "settings"),
    [
        ("walls", "polynomial", {"width": 5, "degree": 3}),
        ("two-fields-between-walls", "cnn", {"form": "source"}),
        ("two-fields-between-walls", "eddy-viscosity", {}),
        ("no-cells", "polynomial", {}),
        ("vorticity", "cnn", {"strain": True, "high_pass": 0.5}),
        ("vorticity", "eddy-viscosity", {}),
        ("velocity", "polynomial", {}),
        ("velocity", "eddy-viscosity", {}),
    ],
)
def test_the_formats_agree_with_the_model(kind, closure, settings):
    model = model_of(kind, closure, **settings)
    assert_all_agree(model, random_states(model))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ENTRIES if name != "two-fields"])
def test_every_closure_and_form_agrees_on_real_and_random_states(name):
    problem, train = problem_and_train(name)
    has_grid = problem.domain.has_grid
    shapes = [{"channels": [2, 3, 1]}, {"closure": "polynomial"}]
    forms = ["flux", "source"] if has_grid else ["source"]
    cases = [shape | {"form": form} for shape, form in product(shapes, forms)]
    cases += [{"closure": "eddy-viscosity"}] * has_grid
    cases += [{"closure": "polynomial", "strain": True, "width": 1}] * (name == "vorticity")
    for given in cases:
        settings = resolve({"method": "derivative", **given}, problem)
        model = with_random_weights(card_of(settings, problem))
        assert_all_agree(model, np.concatenate([train.u[:, -1], random_states(model)]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "closure", "settings"),
    [
        ("two-fields", "cnn", {"width": 17}),
        ("walls", "cnn", {"cells": 4, "width": 9, "channels": (2, 2, 2, 1)}),
        ("walls", "polynomial", {"cells": 1001, "width": 9, "degree": 3}),
        ("ring", "cnn", {"channels": (2, 150, 150, 1)}),
    ],
    ids=["long-kernel", "ghosts-of-ghosts", "tiles-between-walls", "over-65535-weights"],
)
def test_unusual_sizes(kind, closure, settings):
    model = model_of(kind, closure, **settings)
    assert_all_agree(model, random_states(model))


def test_c_is_the_papers_network_from_tiny_states_to_saturating_ones():
    model, c = model_of("scalar", width=5, channels=(2, 4, 3, 1)), FORMATS["c"]
    states = random_states(model, 5) * np.array([[1e-2], [1], [10], [1e4], [1e30]])
    states = np.concatenate([states, np.full((1, 16), np.nan)])
    found, _ = c.run(c.write(model, None)[0], states, model.card.domain)
    expected = paper_closure(model.card.network.unflatten(model.weights.astype(float)), states)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


C_USER = r"""
#include <math.h>
#include <stdio.h>
#include "closure.h"
static double u[4][CLOSURE_FIELDS][CLOSURE_NX][CLOSURE_NY], out[4][2][150][130];
int main(void) {
  for (int n = 0; n < 4; n++) for (int f = 0; f < 2; f++)
    for (int x = 0; x < 150; x++) for (int y = 0; y < 130; y++)
      u[n][f][x][y] = sin(n + 2 * f + 3 * x + 5 * y);
  #pragma omp parallel for num_threads(4)
  for (int n = 0; n < 4; n++) closure(&u[n][0][0][0], &out[n][0][0][0]);
  for (int n = 0; n < 4; n++) for (int f = 0; f < 2; f++)
    for (int x = 0; x < 150; x++) for (int y = 0; y < 130; y++) printf("%.17g\n", out[n][f][x][y]);
}
"""
FORTRAN_USER = """
use closure_model
implicit none
double precision, save :: u(closure_nx, closure_ny, closure_fields, 4), out(150, 130, 2, 4)
integer :: n, f, x, y
do concurrent (x=1:150, y=1:130, f=1:2, n=1:4)
  u(x, y, f, n) = sin(dble(n - 1 + 2 * (f - 1) + 3 * (x - 1) + 5 * (y - 1)))
end do
!$omp parallel do num_threads(4)
do n = 1, 4
  call closure(u(:, :, :, n), out(:, :, :, n))
end do
print "(es26.17)", ((((out(x, y, f, n), y=1, 130), x=1, 150), f=1, 2), n=1, 4)
end
"""


@pytest.mark.slow
def test_threads_index_a_large_grid_as_the_comment_says_on_a_small_stack(tmp_path):
    model = model_of("velocity", cells=(150, 130), channels=(2, 16, 1))
    n, f, x, y = np.indices((4, 2, 150, 130))
    expected = exact_term(model, np.sin(n + 2 * f + 3 * x + 5 * y))
    users = [
        ("c", CC, C_USER, "double[2][150][130], indexed [field][x][y]"),
        ("f90", FC, FORTRAN_USER, "shape (150, 130, 2), indexed (x, y, field)"),
    ]
    for suffix, compiler, user, order in users:
        files = FORMATS["c" if suffix == "c" else "fortran"].write(model, None)
        for ending, content in zip((suffix, "h"), files, strict=False):
            (tmp_path / f"closure.{ending}").write_bytes(content)
        (tmp_path / f"user.{suffix}").write_text(user)
        text = re.sub(r"\n[ *!]+", " ", files[0].decode())
        assert order in text
        stack = int(re.search(r"about (\d+) KB of stack", text)[1])
        assert stack < 1700  # The arrays of the whole grid would take 4500.

        # Without -fopenmp, which would itself move Fortran's arrays to the stack.
        shell(f"{compiler} -O1 -c closure.{suffix}", tmp_path)
        assert not re.search(r" [bBdDC] |alloc", shell("nm closure.o", tmp_path))
        shell(f"{compiler} -fopenmp closure.o user.{suffix} -lm", tmp_path)
        printed = shell(f"ulimit -s {stack + 100} && ./a.out", tmp_path)
        found = np.array(printed.split(), float).reshape(expected.shape)
        assert share_of_largest(found, expected) < 1e-12


def test_a_closure_of_zeros_passes_its_check(tmp_path):
    model = model_of("ring", "polynomial")
    assert study.export(Model(model.card, 0 * model.weights), tmp_path / "a.onnx").difference == 0
