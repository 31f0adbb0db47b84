"""`closure`, `rhs` and `rollout` inside a user's own JAX program."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.models import KINDS, small_model, some_states
from support.numerics import BURGERS, paper_burgers, paper_closure, relative_error, waves

from closure_study.closures import InputError, Model
from closure_study.closures.models.dynamics import card_for

EVERY_KIND = [
    pytest.param(kind, marks=() if kind == "forced" else pytest.mark.slow) for kind in KINDS
]

WITH_CONSTANTS = """
import flax.linen as nn
import jax.numpy as jnp
import numpy as np

THIRDS = np.arange(16) / 3
ONES = jnp.ones(16)

class Closure(nn.Module):
    @nn.compact
    def __call__(self, u):
        return self.param("gain", nn.initializers.ones, ()) * ONES * u * THIRDS
"""


def test_the_terms_are_the_papers_in_the_precision_of_the_state():
    model, u = small_model("burgers"), waves(2, 16)
    closure = paper_closure(model.card.network.unflatten(model.weights), u)
    rhs = paper_burgers(u, 1 / 16) + closure
    for x64, dtype, tolerance in [(False, "f4", 1e-5), (True, "f8", 1e-14), (True, "f4", 1e-5)]:
        with jax.enable_x64(x64):
            found = jax.jit(jax.vmap(lambda u: (model.closure(u), model.rhs(u))))(u.astype(dtype))
        assert [each.dtype for each in found] == [dtype] * 2
        assert relative_error(found[0], closure) < tolerance
        assert relative_error(found[1], rhs) < tolerance


def test_a_users_constants_survive_a_first_call_under_jit_and_a_change_of_precision(tmp_path):
    (tmp_path / "mine.py").write_text(WITH_CONSTANTS)
    trained, (u,) = small_model("burgers", str(tmp_path / "mine.py")), waves(1, 16)
    # Other text is another module, which has not run in this process.
    unrun = trained.card.network.model_copy(update={"source": WITH_CONSTANTS + "\n"})
    model = Model(trained.card.model_copy(update={"network": unrun}), trained.weights)
    expected = model.weights[0] * u * np.arange(16) / 3
    assert relative_error(jax.jit(model.closure)(u), expected) < 1e-6
    with jax.enable_x64():
        assert relative_error(model.closure(u), expected) < 1e-14


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_rollout_is_the_prediction_and_its_gradient_that_of_finite_differences(kind):
    model = small_model(kind)
    u, along = some_states(model)
    predicted = model.predict(u, 2, t=0.3)

    def loss(u):
        states = model.rollout(u, 2, t=0.3)
        return (states[-1] ** 2 * along).sum(), states

    with jax.enable_x64():
        both = jax.jit(jax.value_and_grad(loss, has_aux=True))
        (_, states), gradient = both(u)
        up, down = (float(both(u + step * along)[0][0]) for step in (1e-5, -1e-5))
    assert states.shape == predicted.shape == (3, *u.shape)
    assert relative_error(predicted, np.asarray(states)) < 1e-5
    # A single float32 operation on the way would leave an error of about 1e-3.
    assert np.vdot(gradient, along) == pytest.approx((up - down) / 2e-5, rel=1e-7)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_right_hand_side_is_what_the_model_solves(kind):
    model = small_model(kind)
    solver = model.card.solver.model_copy(update={"substeps": 512})
    model = replace(model, card=model.card.model_copy(update={"solver": solver}))
    (u,), span = some_states(model, 1), (0.3, 0.3 + model.card.dt)
    with jax.enable_x64():
        rhs = jax.jit(lambda t, flat: model.rhs(flat.reshape(u.shape), t).ravel())
        exact = solve_ivp(lambda t, y: rhs(float(t), y), span, u.ravel(), rtol=1e-12, atol=1e-12)
        found = np.asarray(model.rollout(u, 1, t=0.3))[1]
    assert relative_error(found.ravel(), exact.y[:, -1]) < 2e-9


def test_each_state_of_a_batch_has_its_own_time():
    model, times = small_model("forced"), np.array([0.0, 0.1])
    u = some_states(model, 1).repeat(2, axis=0)
    first, second = jax.jit(model.rhs)(u, times)
    early, late = 5 * np.sin(2 * np.pi * model.card.domain.x - 30 * times[:, None])
    np.testing.assert_allclose(second - first, late - early, atol=1e-4)


def test_the_diffrax_example_solves_and_differentiates_the_papers_equation(tmp_path):
    model = small_model("burgers")
    model.save(tmp_path)
    example = Path(__file__).parents[3] / "examples" / "diffrax_solve.py"
    lines = subprocess.check_output([sys.executable, example, tmp_path], text=True).splitlines()
    energy, derivative, difference = (float(line.rpartition(": ")[2]) for line in lines)

    def slope(_, u):
        return paper_burgers(u, 1 / 16) + paper_closure(arrays, u)

    def exact(amplitude):
        end = solve_ivp(slope, (0, 8 * BURGERS.dt), amplitude * wave, rtol=1e-11, atol=1e-12)
        return np.mean(end.y[:, -1] ** 2) / 2

    arrays = model.card.network.unflatten(model.weights)
    wave = 0.6 + 0.4 * np.sin(2 * np.pi * (np.arange(16) + 0.5) / 16)
    assert energy == pytest.approx(exact(1), rel=1e-6)
    assert derivative == pytest.approx((exact(1.001) - exact(0.999)) / 0.002, rel=1e-5)
    assert difference < 1e-6


def refined():
    return Model(card_for(BURGERS, "finite-volume", 4, refine=2), np.zeros(0, "f4"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: small_model("two-fields").closure(np.ones((16, 2))), r"\(16, 2\).*\(2, 16\)"),
        (lambda: jax.jit(small_model("burgers").rhs)(np.ones(17)), r"\(17,\).*\(16,\)"),
        (lambda: small_model("burgers").rollout(1.0, 2), r"shape \(\)"),
        (lambda: small_model("burgers").closure(np.ones(16, "c8")), "complex64"),
        (lambda: small_model("burgers").rollout(np.ones(16), -1), "0 or more"),
        (lambda: jax.jit(small_model("burgers").rollout)(np.ones(16), 2), "static_argnames"),
        (lambda: small_model("forced").rhs(np.ones(16)), r"rhs\(u, t\)"),
        (lambda: small_model("forced").rhs(np.ones(16), np.ones(16)), r"t has shape \(16,\)"),
        (lambda: small_model("forced").predict(np.ones(16), 1, t=np.nan), "finite time"),
        (lambda: refined().rhs(np.ones(16)), "2 times finer"),
        (lambda: refined().rollout(np.ones(16), 1), "Use `predict`"),
    ],
)
def test_a_bad_call_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
