"""What each closure adds to a roll-out, on the native kernel and on plain JAX."""

import os

import numpy as np

from closure_study.closures import Model
from closure_study.closures.data.cache import generated
from closure_study.closures.metrics.cost import rollout_seconds
from closure_study.closures.models.backend import dynamics_of
from closure_study.closures.problems.dataset import read_split
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.stage import initial_weights
from closure_study.trainables.methods.strategies import card_of

from .timing import STORAGE, Rows, duration

CLOSURES = {
    "None": {"method": "none"},
    "`eddy-viscosity`": {"closure": "eddy-viscosity"},
    "`polynomial`, degree 2, width 9": {"closure": "polynomial", "width": 9},
    "`polynomial`, degree 3, width 9": {"closure": "polynomial", "width": 9, "degree": 3},
    "`cnn`, the paper's": {"init": "zero"},
}


def rollouts() -> Rows:
    problem = parse_problem("ks")
    test = read_split(generated(problem, STORAGE), problem, "test")
    yield "KS closure, with 8 substeps", "Parameters", "Native", "Plain JAX"
    models = []
    for given in CLOSURES.values():
        settings = resolve({"method": "derivative", "substeps": 8, **given}, problem)
        models.append(Model(card_of(settings, problem), initial_weights(settings, 0)))
    times = []
    for backend in ("native", "jax"):
        os.environ["CLOSURE_STUDY_BACKEND"] = backend
        dynamics_of.cache_clear()
        turns = [[rollout_seconds(model, problem, test) for model in models] for _ in range(5)]
        times.append(map(duration, np.median(turns, axis=0)))
    for name, model, *own in zip(CLOSURES, models, *times, strict=True):
        yield name, str(model.weights.size), *own
