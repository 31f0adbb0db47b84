"""Training on one core, against peers."""

import os
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import Any

import jax
import numpy as np
import polars as pl

from closure_study import study
from closure_study.closures import Model
from closure_study.closures.data.generate import with_statistics
from closure_study.closures.models.adjoint import Adaptive
from closure_study.closures.models.dynamics import Dynamics
from closure_study.closures.problems.dataset import read_split
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.checkpoint import Checkpoint
from closure_study.trainables.loop.stage import Stage, initial_weights
from closure_study.trainables.methods.strategies import card_of

from . import peers as peer
from .timing import STORAGE, Rows, duration, in_turns

SHORT_FLOW = {"equation": "kolmogorov", "snapshots": 309}
SHORT_FLOW |= {"trajectories": {"train": 1, "validation": 1, "test": 1}}

Work = Callable[[], Any]


class Setup:
    """A trial after a few epochs, so that its steps are typical."""

    def __init__(self, entry: str | dict[str, Any], **given: Any) -> None:
        path = study.generate_data(entry, storage=STORAGE)
        problem = with_statistics(parse_problem(entry), path)
        train = read_split(path, problem, "train")
        settings = resolve({"init": "zero", **given}, problem)
        self.state = Checkpoint(initial_weights(settings, 0))
        self.stage = Stage(settings, problem, train, 0, self.state.weights)
        for _ in range(3):
            self.stage.train_epoch(self.state)
        self.model = Model(card_of(settings, problem), self.state.weights)
        samples, size = self.stage.samples[:], self.stage.batch_size
        self.batches = samples[: len(samples) // size * size].reshape(-1, size, *samples.shape[1:])

    def peer_gradient(self, loss: peer.Loss, tolerance: float, weights: Any = None) -> Work:
        """Refuses a peer that does not compute our loss."""
        arguments = jax.device_put((weights or self.model.weights, self.batches[0]))
        run = jax.jit(jax.value_and_grad(loss))
        np.testing.assert_allclose(run(*arguments)[0], self.own_loss(), rtol=tolerance)
        return awaited(run, *arguments)

    def own_loss(self) -> float:
        return float(self.own_gradient()[0])

    def own_gradient(self) -> Any:
        gradient = self.stage.objective.loss_and_gradient(self.model.weights, self.batches[0])
        return jax.block_until_ready(gradient)

    def own_epoch(self) -> None:
        self.stage.train_epoch(self.state)


def awaited(run: Callable[..., Any], *arguments: Any) -> Work:
    return lambda: jax.block_until_ready(run(*arguments))


def row(work: str, name: str, theirs: list[float], ours: list[float]) -> tuple[str, ...]:
    times = (duration(float(np.median(each))) for each in (theirs, ours))
    ratios = np.median(theirs) / np.median(ours), min(theirs) / min(ours)
    return work, name, *times, *(f"{ratio:.1f}" for ratio in ratios)


def peers() -> Rows:
    yield "Work", "Peer", "Peer's time", "Ours", "Times faster", "In the fastest turns"
    setup = Setup("ks", method="disc-opt")
    loss, layers = peer.exponax_loss(setup.model), peer.equinox_layers(setup.model)
    np.testing.assert_allclose(jax.jit(loss)(layers, setup.batches[0]), setup.own_loss(), rtol=0.01)
    theirs, ours = in_turns(awaited(peer.adam_epoch(loss), layers, setup.batches), setup.own_epoch)
    yield row("KS `disc-opt` epoch, N_t = 30", "exponax, Equinox", theirs, ours)
    yield row("The same, in a real study", "exponax, Equinox", theirs, study_turns())

    setup = Setup("ks", method="opt-disc", n_t=24, discretisation="finite-volume", snapshots=25)
    # At these tolerances two right solvers differ by as much as a model's error.
    stock = setup.peer_gradient(peer.diffrax_loss(setup.model, 24, adaptive=True), 0.2)
    times = in_turns(stock, setup.own_gradient, turns=5)
    yield row("KS `opt-disc` gradient, N_t = 24", "diffrax `KenCarp4`", *times)

    for method in ("disc-opt", "opt-disc"):
        setup = Setup("burgers", method=method)
        stock = setup.peer_gradient(peer.diffrax_loss(setup.model, 64, method == "opt-disc"), 0.02)
        plain = setup.peer_gradient(plain_loss(setup, method), 0.02)
        *both, ours = in_turns(stock, plain, setup.own_gradient)
        yield row(f"Burgers `{method}` gradient", "Flax, diffrax", min(both, key=np.median), ours)

    setup = Setup(SHORT_FLOW, method="disc-opt")
    loss, layers = peer.exponax_turbulence_loss(setup.model), peer.equinox_layers(setup.model)
    times = in_turns(setup.peer_gradient(loss, 1e-3, layers), setup.own_gradient, turns=5)
    yield row("Kolmogorov `disc-opt` gradient, N_t = 4", "exponax, Equinox", *times)

    for equation, name in (("burgers", "Burgers"), ("ks", "KS")):
        setup = Setup(equation, method="derivative")
        epoch = peer.adam_epoch(peer.flax_derivative_loss(setup.model))
        stock = awaited(epoch, setup.model.weights, jax.device_put(setup.batches))
        yield row(f"{name} `derivative` epoch", "Flax", *in_turns(stock, setup.own_epoch, turns=5))


def plain_loss(setup: Setup, method: str) -> peer.Loss:
    """Our own algorithm without the kernel."""
    plain = Dynamics(setup.model.card)
    adaptive = Adaptive(plain, 64, 1e-3, 1e-6)
    solve = adaptive if method == "opt-disc" else lambda w, u: plain.rollout(w, u, 64)
    return lambda weights, windows: ((solve(weights, windows[:, 0]) - windows[:, 1:]) ** 2).mean()


def study_turns() -> list[float]:
    """The mean `seconds` of each ten epochs, which last about as long as a turn of the peer."""
    space = {"method": "disc-opt", "n_t": 30, "epochs": 150}
    plan = {"name": "epoch", "problem": {"data": str(study.generate_data("ks", storage=STORAGE))}}
    with TemporaryDirectory() as storage:
        plan |= {"train": {"snapshots": 121}, "space": space, "resources": {"at_once": 1}}
        # The trial has one thread. The driver, Ray and MLflow may use another core, as usual.
        own = os.sched_getaffinity(0)
        os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
        study.run(plan, storage=storage, notify=lambda line: None)
        os.sched_setaffinity(0, own)
        history = pl.read_parquet(f"{storage}/studies/epoch/history.parquet")
    return history["seconds"].drop_nulls().to_numpy().reshape(-1, 10).mean(axis=1).tolist()
