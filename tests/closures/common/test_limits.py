import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from closure_study import study
from closure_study.closures import InputError, Model
from closure_study.closures.common.limits import LIMITS, check_memory
from closure_study.search_spaces.reader import read_problem_entry, read_study
from closure_study.study.storage.folder import StudyFolder

ROOT = Path(__file__).parents[3]
STUDY = {"name": "a", "problem": "ks", "space": {"method": "opt-disc"}}


def test_the_manual_states_every_limit():
    section = (ROOT / "docs/study-files.md").read_text().partition("## Limits")[2]
    rows = re.findall(r"^\| (`.*?) \| ([\d,]+) \|", section, re.M)
    stated = {name.strip("`"): most for names, most in rows for name in names.split(", ")}
    assert stated == {name: f"{limit.most:,}" for name, limit in LIMITS.items()}


@pytest.mark.parametrize(
    ("overrides", "name", "size"),
    [
        (f"problem.cells={2**30}", "cells", "1,073,741,824"),
        ("problem.cells=65537", "cells", "65,537"),
        (f"problem.fine_cells={2**21}", "fine_cells", "2,097,152"),
        ("problem.snapshots=1e9", "snapshots", "1,000,000,000"),
        ("problem.trajectories.test=1e7", "trajectories", "10,000,000"),
        (f"problem.snapshots={2**21}", "data set", "460"),  # 230 trajectories of 2 GiB.
        ("problem.fine_substeps=1e6", "fine_substeps", "1,000,000"),
        ("problem.dt=1e6", "stable substeps", "2,000,000"),
        ("problem.dt=1e308", "stable substeps", "Infinity"),
        (f"problem.stride={10**20}", "stride", "1.00e+20"),
        ("problem.snapshots=20032 problem.horizon=1e4 problem.stride=1", "scoring", "5,000,000,0"),
        ("train.substeps=1e6", "substeps", "1,000,000"),
        ("train.epochs=[1,1e9]", "epochs", "1,000,000,000"),
        ("train.stages=[{epochs:\t1e9}]", "epochs", "1,000,000,000"),
        ("train.batch_size=1e10", "batch_size", "10,000,000,000"),
        ("train.validate_every=1e10", "validate_every", "10,000,000,000"),
        ("train.restart_every=1e10", "restart_every", "10,000,000,000"),
        ("train.cut_every=1e10", "cut_every", "10,000,000,000"),
        ("train.probes=1e6", "probes", "1,000,000"),
        ("train.rtol=1e-30", "rtol", "30"),
        (f"train.stages=[{'{},' * 1001}]", "stages", "1,001"),
        ("train.channels=[2,100000,1]", "channels", "100,000"),
        (f"train.channels=[{'2,' * 300}1]", "layers", "300"),
        ("train.width=1000001", "width", "1,000,001"),
        ("train.channels=[2,4096,4096,1] train.width=7", "network", "117,534,721"),
        ("train.substeps=1e5 train.batch_size=1000", "batch", "4,639"),
        ("resources.cpus=1e6", "cpus", "1,000,000"),
        ("resources.gpus=1e6", "gpus", "1,000,000"),
        ("resources.at_once=1e6", "at_once", "1,000,000"),
        ("search=tpe search.trials=2 train.epochs.min=1 train.epochs.max=1e9", "epochs", "1,000,0"),
    ],
    ids=lambda value: value[:24],
)
def test_a_size_over_its_limit_is_refused(overrides, name, size):
    with pytest.raises(InputError) as refusal:
        read_study(STUDY, overrides.split(" "))
    assert f"{name}: this asks for {size}" in str(refusal.value)
    assert f"over the limit of {LIMITS[name].most:,}. {LIMITS[name].remedy}" in str(refusal.value)


def test_large_real_sizes_are_accepted():
    problem = {"equation": "burgers", "cells": 65_536, "fine_cells": 2**20}
    space = {"method": "disc-opt", "channels": [2, 512, 512, 1], "epochs": 10**6, "n_t": 8}
    assert read_study(STUDY | {"problem": problem, "space": space}).plan.trial_count == 2
    long = {"equation": "ks", "snapshots": 10**6, "trajectories": {"validation": 2, "test": 2}}
    assert read_problem_entry(long).horizon == 10**6 - 33


@pytest.mark.parametrize("command", [study.generate_data, study.show_data])
def test_the_data_commands_have_the_same_limits(command, tmp_path):
    with pytest.raises(InputError, match=r"--set problem\.cells: .* over the limit of 65,536"):
        command("ks", overrides=["cells=131072"], storage=tmp_path)
    assert not list(tmp_path.iterdir())


def test_what_cannot_fit_this_machine_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "300")
    memory = 300 * 2**20
    check_memory("it", memory, "Ask for less.")
    with pytest.raises(InputError, match=r"it: this needs .* this machine has .* Ask for less"):
        check_memory("it", memory + 1, "Ask for less.")


def test_stored_studies_and_models_over_a_limit_still_open(tmp_path):
    kept = Path(shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "kept"))
    path = kept / "storage/studies/kept/study.json"
    stored = json.loads(path.read_text())
    stored["plan"]["problem"]["recipe"]["fine_cells"] = 2**30
    stored["plan"]["settings"][-1]["epochs"] = 10**12
    stored["plan"]["resources"]["at_once"] = 10**6
    path.write_text(json.dumps(stored))
    assert StudyFolder(kept / "storage", "kept").plan().settings[-1].epochs == 10**12
    assert study.status("kept", storage=kept / "storage").winner

    path = kept / "model/model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"cells": 2**17}))
    assert Model.load(kept / "model").predict(np.zeros((1, 2**17)), 0).shape == (1, 1, 2**17)
