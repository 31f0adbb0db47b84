"""A first pass over all the data, before anything is written."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..physics.domain import Domain
from ..problems.dataset import Trajectories
from .blocks import Blocks, time_derivative
from .readers.findings import Findings

_COARSE_IN_TIME = 0.6  # Radians a snapshot: about ten snapshots to a period.


class Summary(NamedTuple):
    content: str
    """A hash of the data set's rows."""
    extremes: NDArray[np.floating]
    """The states in which each field is largest and steepest, which a solver finds hardest."""


def check_data(blocks: Blocks, findings: Findings) -> Summary:
    hashes = [hashlib.sha256() for _ in range(4)]  # One a column, so the block size has no effect.
    coarse = blocks.coarse
    extremes: NDArray[np.floating] = np.empty((0, *coarse.shape))
    checks = _Checks(blocks, findings)
    for block in blocks.stream("Checking"):
        ids = np.repeat(block.ids, block.t.shape[1]).astype(np.int64)
        stored = block.dudt if blocks.fine.has_derivatives else np.empty(0)
        for column, values in zip(hashes, (ids, block.t, block.u, stored), strict=True):
            column.update(np.ascontiguousarray(values).data)
        found = _extremes(block.u.reshape(-1, *coarse.shape), coarse)
        extremes = _extremes(np.concatenate([extremes, found]), coarse)
        rows = (*block.t.shape, -1)
        checks.add(replace(block, u=block.u.reshape(rows), dudt=block.dudt.reshape(rows)))
    checks.conclude()
    content = hashlib.sha256(b"".join(column.digest() for column in hashes))
    return Summary(content.hexdigest()[:16], extremes)


def _extremes(states: NDArray[np.floating], domain: Domain) -> NDArray[np.floating]:
    measures = [
        np.abs(values).reshape(len(states), -1).max(axis=1, initial=0)
        for field in domain.split(states)
        for values in (field, *(np.diff(field, axis=axis) for axis in domain.space_axes))
    ]
    return states[np.argmax(measures, axis=1)]


class _Checks:
    def __init__(self, blocks: Blocks, findings: Findings) -> None:
        self.fine, self.findings = blocks.fine, findings
        self.change = self.bend = self.slope = self.mismatch = 0.0
        self.owners: dict[bytes, int] = {}

    def add(self, block: Trajectories) -> None:
        self._look_for_gaps_and_copies(block)
        if block.u.shape[1] < 3:
            return
        change = np.diff(block.u, axis=1)
        self.change += _energy(change)
        self.bend += _energy(np.diff(change, axis=1))
        if self.fine.has_derivatives:
            slope = time_derivative(block.u, self.fine.dt)
            self.slope += _energy(slope)
            self.mismatch += _energy(slope - block.dudt)

    def _look_for_gaps_and_copies(self, block: Trajectories) -> None:
        blank = np.argwhere(~block.u[:, 1:].any(axis=2))
        if len(blank) and not any("all zeros" in warning for warning in self.findings.warnings):
            row, snapshot = blank[0]
            self.findings.warn(
                f"trajectory {block.ids[row]} is all zeros at t = {block.t[row, snapshot + 1]:g}, "
                "as if it had not been written. If the simulation stopped early, cut the data."
            )
        for number, states in zip(block.ids, block.u, strict=True):
            owner = self.owners.setdefault(hashlib.sha256(states[:2].tobytes()).digest(), number)
            if owner != number and not any("a copy" in text for text in self.findings.warnings):
                self.findings.warn(
                    f"trajectory {number} looks like a copy of trajectory {owner}. Copies in "
                    "different splits flatter the scores: remove them."
                )

    def conclude(self) -> None:
        turn = np.sqrt(self.bend / (self.change or 1))
        if turn > _COARSE_IN_TIME:
            advice = "Check --axes." if self.fine.has_derivatives else _COARSE_ADVICE
            self.findings.warn(
                f"the data look too coarse in time: the change between snapshots itself changes "
                f"by {turn:.0%} a step. {advice}"
            )
        elif self.mismatch > 0.3**2 * self.slope:
            self.findings.warn(
                "the file's time derivatives disagree with the differences of its snapshots. "
                "Check --dt, or give --derivative none."
            )


_COARSE_ADVICE = (
    "Estimated derivatives and coefficients are unreliable, so prefer disc-opt to derivative "
    "fitting, or save snapshots more often."
)


def _energy(values: NDArray[np.floating]) -> float:
    return float(np.einsum("stx,stx->", values, values))
