import codecs
from pathlib import Path

import numpy as np
import pytest

from closure_study.closures.common.errors import InputError
from closure_study.search_spaces.catalogue import preset_names, preset_summary, preset_text
from closure_study.search_spaces.plan import Plan
from closure_study.search_spaces.reader import read_problem_entry, read_study

CLEAN = """\
# Café's study
name: Unroll
problem: {equation: ks, length: 64}
seeds: [0, 7]
train:
  learning_rate: 3e-3
  schedule: cosine
space:
  - method: derivative
  - method: disc-opt
    n_t: [1, 4]
    clip_radius: [null, 1e-2]
"""


@pytest.fixture
def read(tmp_path):
    def read(content, *overrides):
        path = tmp_path / "s.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_study(path, overrides).plan

    return read


def test_a_file_gives_the_values_that_it_states(read):
    plan = read(CLEAN)
    assert (plan.name, plan.seeds, plan.trial_count) == ("Unroll", (0, 7), 11)
    assert [(s.method, s.n_t, s.clip_radius, s.learning_rate) for s in plan.settings] == [
        ("none", None, None, None),
        ("derivative", None, None, 0.003),
        ("disc-opt", 1, None, 0.003),
        ("disc-opt", 1, 0.01, 0.003),
        ("disc-opt", 4, None, 0.003),
        ("disc-opt", 4, 0.01, 0.003),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", " \t \n"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace(": ", " :   "),
        CLEAN.replace("disc-opt", '" disc-opt "'),
        CLEAN.replace("[0, 7]", "['0', '7']").replace("3e-3", '"3e-3"'),
        CLEAN.upper().replace("UNROLL", "Unroll"),
        CLEAN.replace("null", "None").replace("3e-3", "0.003").replace("[0, 7]", "[0, 007]"),
    ],
    ids=range(12),
)
def test_files_as_people_save_them_give_the_same_plan(read, saved):
    assert read(saved) == read(CLEAN)


def test_a_name_that_looks_like_a_number_stays_as_written(read):
    assert read(CLEAN.replace("Unroll", "1e3")).name == "1e3"
    assert read(CLEAN, "name=007").name == "007"


def test_anchors_and_merges(read):
    space = "space: [&a {method: disc-opt, n_t: 2, epochs: 5}, {<<: *a, n_t: 3}]"
    plan = read(f"name: a\nproblem: ks\n{space}")
    assert [(s.n_t, s.epochs) for s in plan.settings[1:]] == [(2, 5), (3, 5)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds:", "seed:", r"line 4: unknown key 'seed'. Did you mean 'seeds'"),
        ("n_t:", "nt:", r"line 11: space.1.nt: unknown setting 'nt'. Did you mean 'n_t'"),
        ("schedule", "shedule", r"line 7: train.shedule: .*'schedule'"),
        ("[1, 4]", "[1, 0]", r"line 11: n_t: must be greater than or equal to 1, but is 0"),
        ("[1, 4]", "481", r"line 11: n_t: 481 is longer than the training data.*480 or fewer"),
        ("[1, 4]", "[]", r"line 11: .*empty list"),
        ("[1, 4]", "true", r"line 11: n_t: must be a number"),
        ("[1, 4]", "1:30", r"line 11: n_t: must be a valid integer"),
        ("[1, 4]", "{min: 1, max: 9}", r"line 11: n_t: only a search draws from a range"),
        ("[1, 4]", "{min: 9, max: 1}", r"line 11: .*min \(9\) must be below max"),
        ("[1, 4]", "{min: 1.5, max: 3}", r"line 11: .*whole numbers"),
        ("[1, 4]", "{min: 0, max: 3, log: true}", r"line 11: .*starts above 0"),
        ("3e-3", "0,003", r"line 6: learning_rate: must be a valid number"),
        ("3e-3", ".nan", r"line 6: learning_rate"),
        ("derivative", "derivativ", r"line 9: unknown method.*Did you mean 'derivative'"),
        ("method: derivative", "{method: derivative, n_t: 0}", r"line 9: n_t: must be greater"),
        ("  schedule: cosine", "  Learning_Rate: 1", r"line 7: the key 'learning_rate' appears tw"),
        ("length: 64", "length: 64, Length: 22", r"line 3: .*appears twice"),
        ("length: 64", "lenght: 64", r"line 3: problem: unknown key.*'length'"),
        ("{equation: ks, length: 64}", "gone.parquet", r"line 3: problem: .*gone.parquet is not"),
        ("  schedule", "\tschedule", r"line 7: .*not tabs"),
        ("[0, 7]", "0", r"line 4: seeds: must be a count"),
        ("[0, 7]", "[-1]", r"line 4: seeds"),
        ("Unroll", "../up", r"line 2: name: '../up' cannot name a study"),
        ("Unroll", "/tmp/a", r"line 2: name: .*cannot name a study"),
        ("name: Unroll", "", r"`name` is missing"),
        ("cosine", "!!python/name:os.getcwd ''", r"line 7: the tag"),
        ("seeds: [0, 7]", "search: tpe", r"line 4: search: say how many"),
        ("seeds: [0, 7]", "search: {trials: 4}", r"line 4: search: a grid runs every"),
        ("seeds: [0, 7]", "resources: {cpu: 2}", r"line 4: resources: .*'cpus'"),
        ("cosine", "[" * 20 + "]" * 20, r"line 7: it nests deeper than 16"),
        ("cosine", "[" * 100_000, r"line 7: .*nest"),
        ("cosine", "&loop [*loop]", r"line 7: it nests deeper than 16"),
        ("cosine", "cosine" + " " * 2**20, r"larger than 1 MB"),
        (CLEAN, "", r"is a mapping with name, problem and space"),
    ],
    ids=lambda value: value[:16],
)
def test_a_mistake_is_named_with_its_place(read, old, new, message):
    with pytest.raises(InputError, match=rf"s\.yaml.*{message}"):
        read(CLEAN.replace(old, new))


def test_aliases_cannot_blow_a_small_file_up(read):
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 10)}]" for n in range(1, 10)]
    with pytest.raises(InputError, match="over 200,000 values"):
        read("\n".join(["l0: &l0 x", *levels]))


def test_a_missing_file_and_a_misspelt_preset(tmp_path):
    with pytest.raises(InputError, match=r"gone\.yaml: No such file"):
        read_study(tmp_path / "gone.yaml")
    with pytest.raises(InputError, match="Did you mean 'quickstart'"):
        read_study("quikstart")


def test_overrides_reach_every_kind_of_entry(read):
    plan = read(
        "name: a\nproblem: ks\nsearch: tpe\nspace: [{method: disc-opt, n_t: 2}]",
        "problem.cells=64",
        "space.0.N_t=[3, 5]",
        "search.trials=2",
        "resources.at_once=3",
        "seeds=2",
    )
    assert (plan.problem.cells, plan.search.trials, plan.resources.at_once) == (64, 2, 3)
    assert (plan.blocks[0].axes["n_t"].values, plan.seeds) == ((3, 5), (0, 1))


def test_an_override_of_train_holds_for_every_trial_and_stage(read):
    space = "[{method: derivative, epochs: 9}, {method: disc-opt, stages: [{epochs: 7}, {n_t: 2}]}]"
    plan = read(f"name: a\nproblem: ks\nspace: {space}", "train.epochs=3")
    assert [stage.epochs for s in plan.settings[1:] for stage in s.all_stages] == [3, 3, 3]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("train.epochs", "write KEY=VALUE"),
        ("train.epoch=5", "--set train.epoch: .*Did you mean 'epochs'"),
        ("train.learning_rate=-1", "--set train.learning_rate: learning_rate: must be greater"),
        ("epochs=5", "--set epochs: unknown key"),
        ("space.2.n_t=5", "from 0 to 1"),
        ("name.first=a", "has no entry"),
        ("seeds=[1", "--set seeds.*not valid YAML"),
    ],
)
def test_a_bad_override_is_named(read, override, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, override)


def test_a_mapping_may_hold_what_python_users_write():
    space = {"method": "disc-opt", "n_t": np.array([1, 2]), "learning_rate": (1e-5, np.float32(1))}
    plan = read_study({"name": Path("a"), "problem": "ks", "seeds": range(2), "space": space}).plan
    assert [(s.n_t, s.learning_rate) for s in plan.settings[1:3]] == [(1, 1e-5), (1, 1.0)]
    assert plan.trial_count == 9


def test_coefficients_keep_the_case_that_their_equation_gives_them(tmp_path, read):
    (tmp_path / "Mine.py").write_text(
        "COEFFICIENTS = {'Re': 1.0, 'a': 1.0, 'A': 1.0}\n"
        "PROBLEM = {'length': 1, 'cells': 8, 'fine_cells': 16, 'dt': 0.1, 'snapshots': 4}\n"
        "def spectral(grid, Re, a, A): ..."
    )
    problem = "{Equation: Mine.py, RE: 5, a: 2, A: 3}"
    plan = read(f"name: a\nproblem: {problem}\nspace: {{method: derivative}}")
    assert plan.problem.equation.coefficients == {"Re": 5, "a": 2, "A": 3}


@pytest.mark.parametrize("name", preset_names())
def test_presets_are_valid_and_their_plans_survive_storage(name):
    plan = read_study(name).plan
    assert plan.name == name
    assert preset_summary(name)
    assert Plan.model_validate_json(plan.model_dump_json(exclude_none=True)) == plan


def test_the_quickstart_compares_the_methods_on_equal_terms():
    baseline, *trained = read_study("quickstart").plan.settings
    assert {each.method for each in trained} == {"derivative", "disc-opt", "opt-disc"}
    may_differ = {"method", "n_t", "epochs", "validate_every", "c", "rtol", "atol"}
    shared = [each.model_dump(exclude=may_differ) for each in trained]
    assert all(each == shared[0] for each in shared)
    assert len({each.epochs / each.validate_every for each in trained}) == 1
    assert baseline.substeps == trained[0].substeps


def test_the_tutorial_shows_the_quickstart_as_it_is():
    tutorial = Path(__file__).parents[2] / "docs" / "tutorial.md"
    assert preset_text("quickstart") in tutorial.read_text(encoding="utf-8")


def test_the_problem_to_generate_is_an_equation_an_entry_or_a_study():
    assert read_problem_entry("ks", ["length=22"]).equation.length == 22
    assert read_problem_entry({"equation": "burgers", "cells": 32}).cells == 32
    assert read_problem_entry("quickstart") == read_study("quickstart").plan.problem
