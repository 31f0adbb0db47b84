from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import onnx
import pytest
from jax.extend.core import jaxpr_as_fun
from onnx.reference import ReferenceEvaluator
from support.exports import (
    exact_term,
    model_of,
    random_states,
    share_of_largest,
    with_random_weights,
)
from support.numerics import BURGERS, waves
from support.problems import problem_and_train

from closure_study import study
from closure_study.closures import Model
from closure_study.closures.export.exporter import FORMATS
from closure_study.closures.export.real_arithmetic import in_real_arithmetic
from closure_study.closures.export.runtimes import session_of
from closure_study.trainables.defaults import resolve
from closure_study.trainables.methods.strategies import card_of

FNO = Path(__file__).parents[3] / "docs" / "fno" / "fno.py"
MODULE = """
import flax.linen as nn, jax, jax.numpy as jnp, numpy as np

class Closure(nn.Module):
    grid: object

    @nn.compact
    def __call__(self, u):
        return {}
"""


def model_with(file, problem=BURGERS, **given):
    settings = resolve({"method": "derivative", "closure": str(file), **given}, problem)
    return with_random_weights(card_of(settings, problem))


def module(folder, expression):
    (folder / "mine.py").write_text(MODULE.format(expression))
    return folder / "mine.py"


def assert_onnx_agrees(model, folder):
    done = study.export(model, folder / "closure.onnx")
    session = session_of(done.files[0].read_bytes())
    for count in (1, 3):
        states = random_states(model, count)
        (found,) = session.run(["closure"], {"u": states})
        assert share_of_largest(found, np.asarray(model.closure(states))) < 1e-5


def test_onnx_is_valid_and_needs_no_particular_runtime():
    model = model_of("two-fields")
    proto = onnx.load_from_string(FORMATS["onnx"].write(model, None)[0])
    onnx.checker.check_model(proto, full_check=True)
    states = random_states(model)
    (found,) = ReferenceEvaluator(proto).run(["closure"], {"u": states})
    assert found.dtype == np.float32
    assert share_of_largest(found, exact_term(model, states)) < 1e-5


def test_terms_that_nearly_cancel_keep_their_digits():
    fourth_difference = np.array([1, -4, 6, -4, 1], "f4")
    card = model_of("scalar", "polynomial", cells=128, width=5, degree=1).card
    model, states = Model(card, 100.1 * fourth_difference), waves(2, 128).astype("f4")
    (found,) = session_of(FORMATS["onnx"].write(model, None)[0]).run(None, {"u": states})
    assert share_of_largest(found, exact_term(model, states)) < 1e-6


@pytest.mark.slow
def test_the_tutorials_fourier_operator_becomes_onnx(tmp_path):
    assert_onnx_agrees(model_with(FNO, options={"modes": 5}), tmp_path)


@pytest.mark.slow
def test_flaxs_layers_and_the_grids_derivatives_become_onnx_in_2d(tmp_path):
    hidden = "nn.RMSNorm()(nn.gelu(nn.Conv(4, (3, 3), padding='CIRCULAR')(u[..., None])))"
    file = module(
        tmp_path, f"jnp.moveaxis(nn.Dense(2)({hidden}), -1, 0) + self.grid.velocity(u)[0]"
    )
    assert_onnx_agrees(model_with(file, problem_and_train("vorticity")[0], form="flux"), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "operation"),
    [
        ("jax.pure_callback(np.sin, u, u, vmap_method='expand_dims')", "`pure_callback`"),
        ("jnp.log(2 + 1j * u).imag", "`log` on complex numbers"),
    ],
)
def test_what_onnx_cannot_express_is_named(tmp_path, term, operation):
    model = model_with(module(tmp_path, f"nn.Dense(16)({term})"))
    with pytest.raises(study.InputError, match=rf"mine\.py.*{operation}"):
        study.export(model, tmp_path / "closure.onnx")
    assert not (tmp_path / "closure.onnx").exists()


def test_c_and_fortran_refuse_a_module_by_its_operations(tmp_path):
    model = model_with(module(tmp_path, "jnp.sin(nn.Dense(16)(u))"))
    for name in ("closure.c", "closure.f90"):
        with pytest.raises(study.InputError, match=r"are add, dot_general, sin.* --format onnx"):
            study.export(model, tmp_path / name)
    assert not list(tmp_path.glob("closure.*"))


def test_complex_arithmetic_is_done_with_real_numbers():
    def function(u, xp=jnp):
        whole = xp.fft.ifft2(xp.fft.fft2(u) ** 2 / (2 + 1j * u)).conj()
        half = xp.fft.irfft2(xp.fft.rfft2(u)[:, :2] * (1 - 3j), u.shape)
        return abs(whole) + (whole @ whole.T).imag[:, :1] + half + xp.exp(1j * u).real

    u = np.random.default_rng(0).normal(size=(4, 5)).astype("f4")
    traced = jax.make_jaxpr(lambda u: in_real_arithmetic(function, u))(u)
    assert "c64" not in str(traced)
    (found,) = jax.jit(jaxpr_as_fun(traced))(u)
    np.testing.assert_allclose(found, function(u.astype(float), np), rtol=1e-4, atol=1e-4)
