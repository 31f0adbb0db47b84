"""The tutorial of docs/equations.md, and KdV, from nothing to a model that beats no closure."""

import json
import re
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest
from support.runner import cli, run_inline, tiny, write_study

DOCS = Path(__file__).parents[3] / "docs"


def assert_all_beat_the_baseline(results, methods):
    scores = dict(results.select("method", "test_score").iter_rows())
    assert set(results["backend"]) == {"native"}
    assert {method for method in scores if scores[method] < 0.9 * scores["none"]} == methods


@pytest.mark.services
def test_the_tutorial(tmp_path):
    page = (DOCS / "equations.md").read_text()
    for name in ("kawahara.py", "study.yaml"):
        assert (DOCS / "kawahara" / name).read_text() in page
        shutil.copy(DOCS / "kawahara" / name, tmp_path)
    for command in re.findall(r"^closure-study (.*)", page, re.M):
        done = cli(*shlex.split(command), cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
        (tmp_path / "kawahara.py").unlink(missing_ok=True)

    results = pl.read_parquet(tmp_path / "closure-studies/studies/kawahara/results.parquet")
    assert_all_beat_the_baseline(results, {"derivative", "disc-opt", "opt-disc"})
    refusal = cli("evaluate", "model", cwd=tmp_path)
    assert (refusal.returncode, "--trust-code" in refusal.stderr) == (2, True)


@pytest.mark.slow
def test_an_imported_file_reaches_the_workers_and_the_model(tmp_path):
    (folder := tmp_path / "elsewhere").mkdir()  # Ray puts the current folder on the workers' path.
    shutil.copy(DOCS / "kawahara" / "kawahara.py", folder / "terms.py")
    (folder / "mine.py").write_text("from terms import *\nimport extra")
    problem = {"equation": "mine.py", "fine_cells": 64, "snapshots": 5, "fine_substeps": 16}
    problem["trajectories"] = {"train": 2, "validation": 2, "test": 2}
    study = write_study(folder, tiny({"method": "none"}, problem=problem))

    refusal = cli("run", study, cwd=tmp_path)
    assert (refusal.returncode, "mine.py, line 2" in refusal.stderr) == (2, True)
    assert not (tmp_path / "closure-studies" / "studies").exists()

    (folder / "extra.py").touch()
    done = cli("run", study, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    (card,) = tmp_path.glob("closure-studies/studies/tiny/trials/*/model/model.json")
    assert list(json.loads(card.read_text())["equation"]["imports"]) == ["extra.py", "terms.py"]


def test_a_closure_improves_kdv(tmp_path):
    problem = {"equation": "kdv", "fine_cells": 256}
    problem["trajectories"] = {"train": 16, "validation": 4, "test": 8}
    space = {"method": "disc-opt", "optimiser": "levenberg-marquardt", "n_t": 8, "epochs": 20}
    space |= {"init": "zero", "channels": [2, 2, 1], "substeps": 2, "probes": 128}
    folder, *_ = run_inline({"name": "kdv", "problem": problem, "space": space}, tmp_path)
    assert_all_beat_the_baseline(folder.results(), {"disc-opt"})
