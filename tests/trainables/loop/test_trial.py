import numpy as np
import optax
import polars as pl
import pytest
from support.numerics import BURGERS, KS, SMALL

from closure_study.closures import Model
from closure_study.closures.common.processor import processor_name
from closure_study.closures.data.generate import generate
from closure_study.closures.problems.dataset import read_split
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.stage import initial_weights
from closure_study.trainables.loop.trial import Trial
from closure_study.trainables.methods.strategies import objective_for, samples_for
from closure_study.trainables.optimisers.optimiser import Batches
from closure_study.trainables.settings import TrialSpec

BASE = {"method": "disc-opt", "n_t": 4, "epochs": 6, "validate_every": 2, "batch_size": 5}
BASE |= {"learning_rate": 0.03, **SMALL.model_dump()}
LM = {"optimiser": "levenberg-marquardt", "probes": 16, "batch_size": 12}


@pytest.fixture(scope="module")
def storage(tmp_path_factory):
    storage = tmp_path_factory.mktemp("storage")
    for problem in (BURGERS, KS):
        generate(problem, problem.data_path(storage))
    return storage


@pytest.fixture
def open_trial(storage, tmp_path):
    def open_trial(name="trial", problem=BURGERS, shorter=None, **given):
        settings = resolve(BASE | given, problem)
        spec = TrialSpec(problem=problem, settings=settings, seed=0 if settings.network else None)
        return Trial(spec, problem.data_path(storage), tmp_path / name, shorter)

    return open_trial


def finish(trial):
    trial.advance()
    return trial


def weights_of(trial):
    return Model.load(trial.folder / "model").weights


def table(trial, name):
    return pl.read_parquet(trial.folder / f"{name}.parquet")


def assert_same_result(one, other):
    np.testing.assert_array_equal(weights_of(one), weights_of(other))
    assert table(one, "history").drop("seconds").equals(table(other, "history").drop("seconds"))
    assert table(one, "scores").equals(table(other, "scores"))


@pytest.mark.parametrize("problem", [BURGERS, KS], ids=["burgers", "ks"])
@pytest.mark.parametrize(
    "given",
    [
        {"method": "derivative"},
        {},
        pytest.param({"method": "opt-disc"}, marks=pytest.mark.slow),
        LM,
        LM | {"method": "derivative"},
    ],
    ids=["derivative", "disc-opt", "opt-disc", "lm", "lm-derivative"],
)
def test_every_method_lowers_its_loss(open_trial, storage, problem, given):
    trial = finish(open_trial(problem=problem, select="last", **given))
    settings = trial.spec.settings
    objective = objective_for(settings, problem)
    train = read_split(problem.data_path(storage), problem, "train")
    if settings.method == "opt-disc":  # The same loss, without compiling another adaptive solve.
        objective = objective_for(settings.model_copy(update={"method": "disc-opt"}), problem)
    samples = samples_for(settings, train)[:]
    before, after = (
        objective.loss(w, samples) for w in (initial_weights(settings, 0), weights_of(trial))
    )
    assert (trial.record.status, trial.record.backend) == ("finished", "native")
    assert after < 0.95 * before


def test_an_epoch_is_optax_adam_on_shuffled_batches(open_trial, storage):
    trial = finish(open_trial(epochs=2, schedule="cosine", clip_radius=1e-3, select="last"))
    settings = trial.spec.settings
    objective, weights = objective_for(settings, BURGERS), initial_weights(settings, 0)
    samples = samples_for(settings, read_split(BURGERS.data_path(storage), BURGERS, "train"))
    rate = optax.cosine_decay_schedule(0.03, 6)
    adam = optax.chain(optax.clip_by_global_norm(1e-3), optax.adam(rate))
    state = adam.init(weights)
    for epoch in (1, 2):
        order = np.random.default_rng([0, epoch]).permutation(12)
        for batch in np.split(order, [5, 10]):
            update, state = adam.update(
                objective.loss_and_gradient(weights, samples[batch])[1], state
            )
            weights = optax.apply_updates(weights, update)
    np.testing.assert_allclose(weights_of(trial), weights, atol=1e-5)


STAGED = {"stages": [{"method": "derivative", "epochs": 3}, {"epochs": 3, **LM}]}


@pytest.mark.parametrize(
    "given", [{"input_noise": 0.01, "score_at": [3]}, {"restart_every": 4}, LM, STAGED]
)
def test_stopping_at_every_epoch_changes_no_bit(open_trial, given):
    for epoch in range(1, 7):
        stopped = open_trial("stopped", **given)
        assert stopped.state.epoch == epoch - 1
        stopped.advance(until=epoch)
        stopped.validation_score()
    assert_same_result(stopped, finish(open_trial(**given)))


def test_a_truncated_checkpoint_gives_way_to_the_one_before(open_trial):
    stopped = open_trial("stopped")
    stopped.advance(until=2), stopped.advance(until=4)
    checkpoint = stopped.folder / "checkpoint.npz"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    resumed = open_trial("stopped")
    assert resumed.state.epoch == 2
    assert_same_result(finish(resumed), finish(open_trial()))
    assert [path.name for path in resumed.folder.glob("checkpoint*")] == ["checkpoint.npz"]


def test_a_trial_names_each_processor_that_trained_it(open_trial):
    moved = open_trial("moved")
    moved.advance(until=2)
    assert moved.record.processor == processor_name()
    moved.state.processors = {"0: another"}
    moved.state.save(moved.folder)
    assert finish(open_trial("moved")).record.processor == f"0: another + {processor_name()}"


def test_more_epochs_go_on_from_the_shorter_trial(open_trial):
    longer = open_trial("longer", shorter=finish(open_trial("shorter", epochs=3)).folder)
    assert longer.state.epoch == 3
    assert_same_result(finish(longer), finish(open_trial()))


def test_the_model_is_the_best_on_validation_data_and_scored_on_test_data(open_trial, storage):
    trial = finish(open_trial(learning_rate=3.0, validate_every=1))
    history, record = table(trial, "history"), trial.record
    assert record.model_epoch == history["val_score"].arg_min() + 1 < 6
    for split, reported in [("validation", record.val_score), ("test", record.test_score)]:
        u = read_split(BURGERS.data_path(storage), BURGERS, split).u
        predicted = Model.load(trial.folder / "model").predict(u[:, 0], 8)
        assert reported == pytest.approx(np.sqrt(np.mean((predicted - u)[:, 1:] ** 2)), rel=1e-5)


def test_score_at_gives_what_a_trial_of_that_length_would(open_trial):
    earlier = table(finish(open_trial(score_at=[3])), "scores").filter(epoch=3)
    shorter = table(finish(open_trial("shorter", epochs=3)), "scores").filter(split="test")
    assert earlier["score"].to_list() == shorter["score"].to_list()


def test_a_stage_starts_from_the_model_of_the_one_before(open_trial):
    first = finish(open_trial("first", method="derivative", epochs=3))
    barely_moving = {"epochs": 1, "learning_rate": 1e-12}
    staged = finish(open_trial(stages=[{"method": "derivative", "epochs": 3}, barely_moving]))
    started = finish(open_trial("started", start_from=str(first.folder / "model"), **barely_moving))
    for trial in (staged, started):
        np.testing.assert_allclose(weights_of(trial), weights_of(first), atol=1e-9)
    history = table(staged, "history")
    assert history["stage"].to_list() == [1, 1, 1, 2]
    assert staged.record.train_seconds == pytest.approx(history["seconds"].sum())


def test_a_zero_last_layer_is_the_baseline(open_trial):
    untrained = finish(open_trial(init="zero", epochs=1, learning_rate=1e-12, substeps=4))
    baseline = finish(open_trial("baseline", method="none"))
    assert untrained.record.test_score == pytest.approx(baseline.record.test_score, rel=1e-6)


def test_a_pure_neural_ode_has_no_physics(open_trial):
    trial = finish(open_trial(physics=False, init="zero", epochs=1, learning_rate=1e-12))
    u = np.sin(np.arange(16))[None]
    np.testing.assert_allclose(
        Model.load(trial.folder / "model").predict(u, 8)[:, -1], u, atol=1e-6
    )


@pytest.mark.parametrize("method", ["disc-opt", "opt-disc"])
def test_divergence_is_a_result(open_trial, method):
    trial = finish(open_trial(method=method, learning_rate=1e30))
    assert (trial.record.status, trial.record.test_score) == ("diverged", None)
    assert trial.record.reason.startswith("epoch 1: the weights are not finite")
    assert not (trial.folder / "model").exists()


def test_levenberg_marquardt_never_raises_the_loss_and_beats_adam(open_trial):
    losses = table(finish(open_trial(**LM, epochs=30)), "history")["loss"]
    adam = table(finish(open_trial("adam", epochs=30, batch_size=12)), "history")["loss"]
    assert (losses.diff()[1:] <= 1e-6 * losses[0]).all()
    assert losses[-1] < adam[-1]


def test_levenberg_marquardt_recovers_once_its_steps_are_too_short_to_count(open_trial):
    trial = open_trial(**LM, epochs=5)
    trial.advance(until=1)
    trial.state.optimiser[0] = np.float64(1e12)
    losses = table(finish(trial), "history")["loss"]
    assert losses[-1] < 0.99 * losses[1]


def test_the_sampled_gauss_newton_matrix_approaches_the_exact_one(open_trial):
    trial = open_trial(problem=KS, **LM | {"probes": 4096, "c": 5, "cut_every": None})
    stage, weights = trial._prepared(0), trial.state.weights
    batch, steps = np.asarray(stage.samples[:4]), 1e-2 * np.eye(len(weights), dtype="f4")

    def residuals(weights):
        return np.ravel(stage.objective.residuals(weights, batch))

    jacobian = np.array([residuals(weights + h) - residuals(weights - h) for h in steps]).T / 2e-2
    exact = jacobian.T @ jacobian / len(batch)
    t, rng = stage.samples.times(np.s_[:4]), np.random.default_rng(0)
    sampled = stage.optimiser._gauss_newton(weights, batch, t, rng)
    assert np.linalg.norm(sampled - exact) < 0.08 * np.linalg.norm(exact)


def test_padding_is_not_counted():
    batches = Batches.of(np.arange(7), 3)
    assert batches.indices[batches.counted].tolist() == list(range(7))
    assert Batches.of(np.arange(2), 8).indices.shape == (1, 2)


def test_restarts_begin_anew_and_the_best_of_all_starts_is_the_model(open_trial):
    given = {"schedule": "cosine", "validate_every": 100}
    trial = finish(open_trial(**given, epochs=24, restart_every=8))
    history, once = table(trial, "history"), finish(open_trial("once", **given, epochs=8))
    assert history["loss"][:8].equals(table(once, "history")["loss"])
    assert history["loss"][8] > history["loss"][7] and history["loss"][16] > history["loss"][15]
    ends = history.drop_nulls("val_score")
    assert ends["epoch"].to_list() == [8, 16, 24] and ends["val_score"].n_unique() == 3
    assert trial.record.model_epoch == ends.sort("val_score")["epoch"][0]


@pytest.mark.parametrize(
    "closure",
    [{"closure": "polynomial"}, {"closure": "eddy-viscosity"}, {"form": "source"}],
    ids=["polynomial", "eddy-viscosity", "cnn-source"],
)
@pytest.mark.parametrize(
    "given",
    [
        pytest.param({"method": "derivative", "optimiser": "adam"}, id="derivative"),
        pytest.param({}, id="disc-opt"),
        pytest.param({"method": "opt-disc"}, id="opt-disc", marks=pytest.mark.slow),
        pytest.param(LM, id="lm"),
    ],
)
def test_every_closure_trains_by_every_method(open_trial, closure, given):
    trial = finish(open_trial(**closure | given | {"learning_rate": 1e-3, "batch_size": 99}))
    losses, record = table(trial, "history")["loss"], trial.record
    assert losses[-1] < losses[0]
    assert (record.status, record.backend, record.device) == ("finished", "native", "cpu")
    assert record.val_error == pytest.approx(record.val_score) and record.rollout_seconds > 0


@pytest.mark.slow
def test_a_rank_deficient_fit_is_on_record_after_a_later_stage_and_a_resume(open_trial):
    given = {"closure": "polynomial", "degree": 1, "width": 17}  # Wider than the grid.
    given["stages"] = [{"method": "derivative"}, {"epochs": 1}]
    open_trial(**given).advance(until=1)
    assert "rank-deficient" in finish(open_trial(**given)).record.warning


def test_at_the_ceiling_the_weights_with_the_lowest_error_are_the_model(open_trial, storage):
    problem = BURGERS.model_copy(update={"metric": "vpt", "lyapunov_exponent": 1.0})
    u = read_split(problem.data_path(storage), problem, "validation").u
    errors = []
    for epoch in range(1, 7):
        trial = open_trial(problem=problem, learning_rate=0.6, validate_every=1)  # As if killed.
        trial.advance(until=epoch)
        predicted = trial.model(trial.state.weights).predict(u[:, 0], 8)
        errors.append(np.sqrt(np.mean((predicted - u)[:, 1:] ** 2)))
    tied = np.flatnonzero([*map(problem.is_at_ceiling, table(trial, "history")["val_score"])])
    best = min(tied, key=errors.__getitem__)
    assert trial.record.model_epoch == best + 1 and best != tied[-1]
    assert trial.record.val_error == pytest.approx(errors[best], rel=1e-5)
