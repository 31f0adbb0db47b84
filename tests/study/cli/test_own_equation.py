"""The manual's equations, and KdV, from nothing to a model that beats no closure."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.runner import cli, run_inline, tiny, write_study

from closure_study.closures.data.generate import Chunk, generate_chunk
from closure_study.closures.problems.entry import parse_problem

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


def test_the_two_field_tutorial_shows_its_files_and_they_keep_a_plane_wave(tmp_path):
    page, files = (DOCS / "two-fields.md").read_text(), DOCS / "ginzburg-landau"
    source = (files / "ginzburg_landau.py").read_text()
    assert source in page and (files / "study.yaml").read_text() in page
    k = 2 * np.pi * 3 / 64
    start = f"{np.sqrt(1 - k * k)} * np.array([np.cos({k} * grid.x), np.sin({k} * grid.x)])"
    source += f"import numpy as np\ndef initial_state(grid, rng): return {start}"
    (tmp_path / "wave.py").write_text(source)
    problem = parse_problem({"equation": "wave.py", "transient": 0, "snapshots": 3}, tmp_path)
    real, imaginary = generate_chunk(problem, Chunk("train", range(1))).u[0].swapaxes(0, 1)
    wave, frequency = real + 1j * imaginary, 2 * k * k - 2 * (1 - k * k)  # b k² + c |A|²
    np.testing.assert_allclose(wave[2], wave[0] * np.exp(-0.4j * frequency), atol=1e-4)


@pytest.mark.slow
def test_the_manuals_other_equations_give_data(tmp_path):
    page = (DOCS / "equations.md").read_text().partition("## The shape of a state")[2]
    sources = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    walls = {"boundary": {"left": {"dirichlet": 1}, "right": "neumann"}}
    shapes = []
    for source in sources:
        (tmp_path / "mine.py").write_text(source)
        entry = {"equation": "mine.py", "transient": 0, "snapshots": 3, "fine_substeps": 32}
        problem = parse_problem(entry | (walls if "wall" in source else {}), tmp_path)
        shapes.append(generate_chunk(problem, Chunk("train", range(1))).u.shape[2:])
    assert shapes == [(2, 24, 16), (32,), (3,), (32,)]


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


@pytest.mark.slow
def test_a_closure_improves_kdv(tmp_path):
    problem = {"equation": "kdv", "fine_cells": 256}
    problem["trajectories"] = {"train": 16, "validation": 4, "test": 8}
    space = {"method": "disc-opt", "optimiser": "levenberg-marquardt", "n_t": 8, "epochs": 20}
    space |= {"init": "zero", "channels": [2, 2, 1], "substeps": 2, "probes": 128}
    folder, *_ = run_inline({"name": "kdv", "problem": problem, "space": space}, tmp_path)
    assert_all_beat_the_baseline(folder.results(), {"disc-opt"})
