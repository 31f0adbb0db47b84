import math
from statistics import median

import pytest
from support.runner import tiny

from closure_study.search_spaces.plan import Draw
from closure_study.search_spaces.reader import read_study
from closure_study.search_spaces.sampler import Sampler

RATES = {"min": 1e-6, "max": 1, "log": True}


def plan_of(space, algorithm="random", **entries):
    return read_study(tiny(space, search={"algorithm": algorithm, "trials": 5}, **entries)).plan


def distance(draw):
    return abs(math.log10(draw.settings.learning_rate) + 2)


def searched(sampler, count, score=distance):
    draws = []
    for _ in range(count):
        draws.append(sampler.draw())
        sampler.tell(draws[-1], score(draws[-1]))
    return draws


def test_only_what_applies_is_drawn_and_ranges_mix_with_lists():
    space = {"method": ["derivative", "disc-opt"], "n_t": {"min": 2, "max": 8}}
    space |= {"learning_rate": RATES, "clip_radius": [None, {"min": 1, "max": 2}]}
    draws = searched(Sampler(plan_of(space), []), 120)
    assert all(("n_t" in d.point) == (d.settings.method == "disc-opt") for d in draws)
    assert {d.settings.n_t for d in draws} == {None, *range(2, 9)}
    radii = [d.settings.clip_radius for d in draws if d.settings.clip_radius]
    assert 40 < len(radii) < 80
    assert 1 <= min(radii) < max(radii) <= 2
    assert 1e-4 < median(d.settings.learning_rate for d in draws) < 1e-2


@pytest.mark.parametrize("algorithm", ["random", "tpe"])
def test_a_finite_space_is_drawn_whole_and_once(algorithm):
    space = {"method": ["derivative", "disc-opt"], "n_t": {"min": 1, "max": 8, "log": True}}
    sampler = Sampler(plan_of(space, algorithm), [])
    draws = searched(sampler, 9, lambda draw: draw.settings.n_t or 0)
    assert {draw.settings.n_t for draw in draws} == {None, *range(1, 9)}
    assert sampler.draw() is None


@pytest.mark.parametrize(("problem", "sign"), [("burgers", 1), ("ks", -1)])
def test_tpe_homes_in_on_the_better_score(problem, sign):
    plan = plan_of({"method": "derivative", "learning_rate": RATES}, "tpe", problem=problem)
    draws = searched(Sampler(plan, []), 50, lambda draw: sign * distance(draw))
    assert median(map(distance, draws[30:])) < 0.9  # Optuna alone gives about 0.55, chance 1.5.


def test_tpe_keeps_away_from_what_diverged():
    plan = plan_of({"method": "derivative", "learning_rate": RATES}, "tpe")
    draws = searched(
        Sampler(plan, []), 50, lambda d: None if d.point["learning_rate"] > 1e-4 else 1
    )
    assert sum(draw.settings.learning_rate > 1e-4 for draw in draws[20:]) < 10  # Chance gives 20.


@pytest.mark.parametrize("algorithm", ["random", "tpe"])
def test_a_resumed_sampler_goes_on_as_if_it_had_never_stopped(algorithm):
    plan = plan_of({"method": ["derivative", "disc-opt"], "learning_rate": RATES}, algorithm)
    draws = searched(Sampler(plan, []), 20)
    stored = [Draw.model_validate_json(draw.model_dump_json()) for draw in draws[:14]]
    resumed = Sampler(plan, stored)
    for draw in stored:
        resumed.tell(draw, distance(draw))
    assert searched(resumed, 6) == draws[14:]


def test_an_edited_space_keeps_the_draws_that_it_still_holds():
    def space(**changes):
        return plan_of({"method": "disc-opt", "n_t": {"min": 2, "max": 4}, "epochs": 5} | changes)

    draws = list(iter(Sampler(space(), []).draw, None))

    def kept(**changes):
        return {d.settings.n_t for d in draws if Sampler(space(**changes), draws).covers(d)}

    assert kept(n_t={"min": 1, "max": 8}, learning_rate=RATES) == {2, 3, 4}
    assert kept(n_t=[4, 8]) == {4}
    assert kept(epochs=6) == set()
