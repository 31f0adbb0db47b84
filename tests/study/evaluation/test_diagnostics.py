from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from support.analysis import TINY_BURGERS, train
from support.problems import problem_and_train
from typer.testing import CliRunner

from closure_study import analysis, study
from closure_study.analysis.figures.diagnostics import log_continuous_bound, log_discrete_bound
from closure_study.closures.models.dynamics import Dynamics
from closure_study.closures.models.model import Model
from closure_study.closures.problems.dataset import read_split
from closure_study.study.cli import app
from closure_study.study.evaluation.error_bounds import Map, bound_rows
from closure_study.study.evaluation.gradients import GradientProbe
from closure_study.trainables.defaults import resolve
from closure_study.trainables.methods.strategies import card_of


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    space = {"method": "disc-opt", "n_t": 8, "epochs": 3}
    storage = tmp_path_factory.mktemp("storage")
    folder = train({"name": "tiny", "problem": TINY_BURGERS, "space": space}, storage)
    options = ["--n-t", "8", "--rtol", "1e-2", "--rtol", "1e-6", "--storage", str(storage)]
    done = CliRunner().invoke(app, ["diagnose", "tiny", *options], catch_exceptions=False)
    assert done.stdout.strip() == str(folder.path / "report" / "index.html")
    return folder


def test_a_linear_maps_constant_is_its_largest_singular_value():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    linear = Map(lambda u, t: u @ jnp.asarray(rotation * [7.0, 3, 2, 1, 0.5]), np.ones(5))
    with jax.enable_x64(True):
        assert linear.jacobian_norm(rng.normal(size=5), 0.0) == pytest.approx(7)


def model_of(problem):
    settings = resolve({"method": "disc-opt", "channels": [2, 1], "width": 1}, problem)
    return Model(card_of(settings, problem), settings.network.initial_weights(0, False) / 20)


@pytest.mark.parametrize(
    "kind",
    ["no-cells", *(pytest.param(k, marks=pytest.mark.slow) for k in ("forced", "vorticity"))],
)
def test_the_constants_are_those_of_whole_jacobians_in_the_scores_norm(kind):
    problem, data = problem_and_train(kind)
    problem, model = problem.model_copy(update={"horizon": 2}), model_of(problem)
    found = bound_rows(model, problem, data, rollouts=1)
    scale = np.repeat(problem.spreads, np.prod(problem.domain.sizes, dtype=int))
    scale = scale.reshape(problem.domain.shape)
    u, t, flat = data.u[0, :3].astype(float), data.t[0, :3], scale.ravel()
    with jax.enable_x64(True):
        rhs = jax.jit(partial(Dynamics(model.card).rhs, model.weights.astype(float)))
        missing = (np.asarray(rhs(u, t)) - data.dudt[0, :3]) / scale
        # Without the forcing, which does not depend on the state.
        of_state = jax.jit(jax.jacfwd(lambda u: rhs(u[None], t[:1])))
        matrices = [np.asarray(of_state(state)).reshape(flat.size, -1) for state in u[1:]]
    largest = max(np.linalg.norm(each * flat / flat[:, None], 2) for each in matrices)
    assert found["rhs_lipschitz"][0] == pytest.approx(largest, rel=5e-3)
    assert found["rhs_epsilon"][0] == pytest.approx(rms(missing).max())
    errors = rms((model.predict(u[:1], 2, t=t[0])[0] - u) / scale)[1:]
    assert found["error"].to_list() == pytest.approx(errors, rel=1e-3)


def rms(states):
    return np.sqrt(np.mean(states.reshape(len(states), -1) ** 2, axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["two-fields", "forced"])
def test_the_adjoint_meets_the_reference_with_scaled_fields_and_a_forcing(kind):
    problem, data = problem_and_train(kind)
    probe = GradientProbe.of(model_of(problem), problem, data, longest=2, windows=4)
    assert probe.t.any() and probe.adjoint_rows(2, [1e-5])["error"][0] < 1e-3


def test_the_bounds_hold_over_the_error_that_was_scored(folder):
    rows = pl.read_parquet(folder.path / "bounds.parquet")
    first, steps, errors = (
        rows.row(0, named=True),
        rows["step"].to_numpy(),
        rows["error"].to_numpy(),
    )
    discrete = log_discrete_bound(first["step_epsilon"], first["step_lipschitz"], steps)
    t = steps * folder.problem().dt
    continuous = log_continuous_bound(first["rhs_epsilon"], first["rhs_lipschitz"], t)
    assert (np.log10(errors) <= np.minimum(discrete, continuous) + 1e-9).all()
    scored = pl.read_parquet(folder.path / "errors.parquet").filter(trial_id=first["trial_id"])
    ratios = errors / scored["rmse"].to_numpy()  # The largest of four, over their root mean square.
    assert ((ratios >= 1) & (ratios <= 2)).all()


def test_the_gradients_norm_matches_finite_differences(folder):
    row, problem = (
        pl.read_parquet(folder.path / "gradients.parquet").row(0, named=True),
        folder.problem(),
    )
    model = Model.load(folder.trial(row["trial_id"]) / "model")
    u = read_split(problem.data_path(folder.storage), problem, "train").u.astype(float)
    dynamics, weights = Dynamics(model.card), model.weights.astype(float)

    def loss(weights):
        return np.mean((np.asarray(dynamics.rollout(weights, u[:, 0], 8)) - u[:, 1:]) ** 2)

    with jax.enable_x64(True):
        slopes = [(loss(weights + h) - loss(weights - h)) / 2e-6 for h in 1e-6 * np.eye(57)]
    assert row["norm"] == pytest.approx(np.linalg.norm(slopes), rel=1e-3)


def test_the_adjoints_error_falls_with_its_tolerance(folder):
    loose, tight = pl.read_parquet(folder.path / "adjoint.parquet").to_dicts()
    assert (loose["rtol"], tight["rtol"]) == (1e-2, 1e-6)
    assert tight["error"] < min(1e-3, loose["error"] / 3)
    assert tight["uncertainty"] < loose["error"] / 3


def test_the_report_gains_its_diagnostics(folder):
    page = (folder.path / "report" / "index.html").read_text()
    assert all(
        f'alt="{name}"' in page for name in ("error-bounds", "gradient-norm", "adjoint-error")
    )
    assert "C (estimate)" in page
    assert (
        analysis.winner(folder.results()).trial_id
        in (folder.path / "report" / "tables" / "bound-constants.csv").read_text()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_t": [9]}, "Give 1 to 8"),
        ({"n_t": [0]}, "n_t: 0"),
        ({"rtol": [0.0]}, "rtol: 0"),
        ({"rtol": np.linspace(0.1, 0.2, 1001).tolist(), "n_t": [1]}, "1,001 pairs"),
    ],
)
def test_impossible_requests_are_refused(folder, options, message):
    with pytest.raises(study.InputError, match=message):
        study.diagnose("tiny", storage=folder.storage, **options)
