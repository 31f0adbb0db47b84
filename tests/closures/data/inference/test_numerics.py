"""Coarsening, derivatives, splits and blocks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.importing import DT, T, U, X, burgers, read, save

from closure_study.closures.data import blocks as blocks_module
from closure_study.closures.data.blocks import Blocks, time_derivative
from closure_study.closures.data.checks import check_data
from closure_study.closures.data.inference.coarsen import coarsen
from closure_study.closures.data.inference.options import Options
from closure_study.closures.data.inference.splits import split_data
from closure_study.closures.data.readers.findings import Findings

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
shares = st.tuples(*[st.floats(0.01, 100)] * 3)


@quick
@given(cells=st.integers(4, 64), extra=st.integers(0, 300))
def test_coarsening_keeps_the_mean_and_constants(cells, extra):
    u = np.random.default_rng(0).normal(size=(3, cells + extra))
    np.testing.assert_allclose(coarsen(u, cells).mean(axis=1), u.mean(axis=1), atol=1e-14)
    np.testing.assert_allclose(coarsen(np.ones(cells + extra), cells), 1, atol=1e-13)


def test_a_divisor_gives_block_means():
    np.testing.assert_allclose(coarsen(U, 8), U.reshape(3, -1, 8, 4).mean(axis=-1), atol=1e-15)
    np.testing.assert_array_equal(coarsen(U, 32), U)


def test_other_counts_give_the_true_cell_means():
    def cell_means(cells):
        edges = np.linspace(0, 2 * np.pi, cells + 1)
        return np.diff(np.sin(8 * edges) / 8) / np.diff(edges)

    # Sharing cut cells out by length alone is off by 6e-3.
    np.testing.assert_allclose(coarsen(cell_means(255), 64), cell_means(64), atol=1e-6)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9])
def test_differences_are_exact_for_polynomials(count):
    polynomial = np.polynomial.Polynomial([1, -2, 3, 4, -5][:count])
    t = 0.3 * np.arange(count)[None, :, None]
    np.testing.assert_allclose(time_derivative(polynomial(t), 0.3), polynomial.deriv()(t))


@quick
@given(trajectories=st.integers(1, 12), snapshots=st.integers(6, 40), split=shares)
def test_splits_hold_every_snapshot_once(trajectories, snapshots, split):
    splits = split_data(trajectories, snapshots, Options(cells=4, split=split))
    held = [(s, t) for p in splits.parts for s in p.trajectories for t in p.snapshots]
    assert sorted(held) == list(np.ndindex(trajectories, snapshots))
    assert all(part.size.snapshots >= 2 for part in splits.parts)
    assert splits.by == ("time" if trajectories < 3 else "trajectory")


def blocks_of(path):
    fine = read(path).fine
    splits = split_data(fine.trajectories, fine.snapshots, Options(cells=8))
    return Blocks(fine, splits.parts, replace(fine.domain, cells=8), "cell-mean", lambda *_: None)


@pytest.mark.parametrize("trajectories", [2, 7])
def test_the_size_of_blocks_leaves_no_trace(tmp_path, monkeypatch, trajectories):
    t = DT * np.arange(40)
    blocks = blocks_of(save(tmp_path, u=burgers(t=t, trajectories=trajectories), x=X, t=t))

    def outcome():
        dudt = np.concatenate([block.dudt.ravel() for block in blocks.stream("")])
        return check_data(blocks, Findings()).content, dudt

    content, dudt = outcome()
    monkeypatch.setattr(blocks_module, "BLOCK_VALUES", 3 * len(X))
    assert outcome()[0] == content
    np.testing.assert_allclose(outcome()[1], dudt, atol=1e-12)


def test_no_held_out_snapshot_enters_a_training_derivative(tmp_path):
    first = next(blocks_of(save(tmp_path, u=U[0], x=X, t=T)).stream(""))
    other = U[0].copy()
    other[first.u.shape[1] :] *= 2
    second = next(blocks_of(save(tmp_path, u=other, x=X, t=T)).stream(""))
    np.testing.assert_array_equal(first.dudt, second.dudt)


@pytest.mark.parametrize(
    ("arrays", "warning"),
    [
        ({"u": U}, None),
        ({"u": np.sin(np.pi * X - 25 * T[:, None])}, "too coarse in time"),
        ({"u": U * (T < 0.4)[:, None]}, "trajectory 0 is all zeros at t = 0.4"),
        ({"u": U[[0, 1, 0]]}, "trajectory 2 looks like a copy of trajectory 0"),
        ({"u": U, "dudt": np.gradient(U, DT, axis=1)}, None),
        ({"u": U, "dudt": np.gradient(U, axis=1)}, "derivatives disagree"),
    ],
)
def test_doubtful_data_get_a_warning(tmp_path, arrays, warning):
    findings = Findings()
    check_data(blocks_of(save(tmp_path, x=X, t=T, **arrays)), findings)
    assert warning in findings.warnings[0] if warning else not findings.warnings
