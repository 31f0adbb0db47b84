"""The solvers in examples/, built as their opening comments say."""

import io
import re
import shutil
from pathlib import Path

import numpy as np
from support.exports import CC, FC, model_of, needs_gfortran, shell
from support.numerics import waves

from closure_study import study
from closure_study.closures import Model
from closure_study.closures.architectures.polynomial import Polynomial
from closure_study.closures.data.generate import Chunk, generate_chunk
from closure_study.closures.metrics.scoring import score
from closure_study.closures.models.dynamics import card_for
from closure_study.closures.physics.grid import Grid
from closure_study.closures.problems.dataset import scales_of
from closure_study.closures.problems.entry import parse_problem

EXAMPLES = Path(__file__).parents[3] / "examples"


def solve(example, compiler, folder, starts, snapshots):
    """(start, snapshot, cell)"""
    shutil.copy(EXAMPLES / example, folder)
    flags = re.search(r"(?:cc|gfortran) (-O2 .*)", (EXAMPLES / example).read_text())[1]
    shell(f"{compiler} {flags}", folder)
    given = "".join(" ".join(map(str, start)) + "\n" for start in starts)
    printed = shell(f"./{Path(example).stem} {snapshots}", folder, given)
    return np.loadtxt(io.StringIO(printed)).reshape(len(starts), snapshots, -1)


def test_the_c_burgers_solver_follows_the_model(tmp_path):
    model, starts = model_of("scalar", cells=64, width=9, channels=(2, 2, 1)), waves(3, 64)
    study.export(model, tmp_path / "closure.c")
    expected = np.asarray(model.rollout(starts, 32))[:, 1:]
    unclosed = np.asarray(Model(model.card, 0 * model.weights).rollout(starts, 32))[:, 1:]
    found = solve("burgers.c", CC, tmp_path, starts, 32)
    assert np.abs(found - expected).max() < 0.01 * np.abs(unclosed - expected).max()


@needs_gfortran
def test_the_fortran_lorenz96_solver_reaches_the_studys_valid_time(tmp_path):
    sizes = {"snapshots": 321, "transient": 40, "fine_substeps": 20, "horizon": 60, "stride": 20}
    problem = parse_problem({"equation": "lorenz96", **sizes})
    train, test = (generate_chunk(problem, Chunk(split, range(3))) for split in ("train", "test"))
    problem = problem.model_copy(update={"scales": scales_of(problem, train)})
    card = card_for(problem, "ode", 4, Polynomial(degree=4, width=1, form="source"))
    x = train.u.astype(float)
    coarse = np.roll(x, 1, -1) * (np.roll(x, -1, -1) - np.roll(x, 2, -1)) - x + 20
    basis = card.network.basis(x, Grid.on(card.domain)).reshape(5, -1).T
    model = Model(card, np.linalg.lstsq(basis, (train.dudt - coarse).ravel())[0].astype("f4"))
    studys = score(model, problem, test).values

    study.export(model, tmp_path / "closure.f90")
    truth = np.stack([row[start : start + 61] for row in test.u for start in range(0, 221, 20)])
    found, truth = solve("lorenz96.f90", FC, tmp_path, truth[:, 0], 60), truth[:, 1:]
    limits = 0.4 * np.sqrt(np.mean(truth**2, axis=(1, 2)))
    valid = np.sqrt(np.mean((found - truth) ** 2, axis=2)) < limits[:, None]
    times = 0.05 * np.where(valid.all(axis=1), 60, valid.argmin(axis=1) + 1)

    assert len(times) == len(studys) == 36
    assert abs(times.mean() - studys.mean()) < studys.std() / np.sqrt(36)
    assert times.mean() > 1  # Without a closure it is 0.4.
