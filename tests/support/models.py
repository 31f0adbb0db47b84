"""An untrained model of each kind of problem, and states for it, without generating any data."""

from functools import cache

import numpy as np

from closure_study.closures import Model
from closure_study.closures.models.dynamics import card_for
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.problems.problem import Scales
from closure_study.trainables.defaults import resolve
from support.numerics import BURGERS, KS, some_weights
from support.problems import ENTRIES

KINDS = ["burgers", "ks", *ENTRIES]


@cache
def small_model(kind, closure="cnn"):
    problem = {"burgers": BURGERS, "ks": KS}.get(kind) or parse_problem(ENTRIES[kind])
    if problem.awaits_scales:
        fields = np.arange(len(problem.domain.fields))
        scales = Scales(means=0.1 * (fields + 1), spreads=0.7 + 0.3 * fields)
        problem = problem.model_copy(update={"scales": scales})
    given = {"method": "disc-opt", "closure": closure, "channels": [2, 2, 1], "width": 3, "n_t": 1}
    settings = resolve(given, problem)
    card = card_for(problem, settings.discretisation, settings.substeps, settings.network)
    return Model(card, some_weights(card.network, scale=0.1).astype("f4"))


def some_states(model, count=2):
    """Positive, as a depth must be."""
    return np.random.default_rng(1).uniform(0.8, 1.2, (count, *model.card.domain.shape))
