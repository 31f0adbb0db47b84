"""Which snapshots are for training, validation and test."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from ...common.errors import InputError
from ...problems.problem import SPLITS, Size, Split
from .options import Options


@dataclass(frozen=True)
class Part:
    split: Split
    trajectories: range
    snapshots: range

    @property
    def size(self) -> Size:
        return Size(trajectories=len(self.trajectories), snapshots=len(self.snapshots))


@dataclass(frozen=True)
class Splits:
    by: Literal["trajectory", "time"]
    parts: list[Part]
    """In the order of `SPLITS`."""

    @property
    def longest_horizon(self) -> int:
        return min(len(part.snapshots) for part in self.parts[1:]) - 1

    def __str__(self) -> str:
        train, validation, test = (
            len(part.snapshots if self.by == "time" else part.trajectories) for part in self.parts
        )
        unit = "snapshots" if self.by == "time" else "trajectories"
        return f"by {self.by}: {train} train, {validation} validation and {test} test {unit}"


def split_data(trajectories: int, snapshots: int, options: Options) -> Splits:
    """Consecutive blocks of trajectories or, where there are under three, of time."""
    by = options.split_by or ("trajectory" if trajectories >= 3 else "time")
    if by == "trajectory":
        if trajectories < 3:
            raise InputError(
                f"--split-by trajectory needs three trajectories, and there are {trajectories}. "
                "Import more, or give --split-by time."
            )
        blocks = [(block, range(snapshots)) for block in _blocks(trajectories, 1, options.split)]
    else:
        if snapshots < 6:
            raise InputError(
                f"three blocks of time need six snapshots, and there are {snapshots}. "
                "Import a longer trajectory, or at least three of them."
            )
        blocks = [(range(trajectories), block) for block in _blocks(snapshots, 2, options.split)]
    parts = [Part(split, *block) for split, block in zip(SPLITS, blocks, strict=True)]
    splits = Splits(by, parts)
    if (options.horizon or 0) > splits.longest_horizon:
        raise InputError(
            f"--horizon: {options.horizon} steps do not fit the validation and test data. "
            f"Give {splits.longest_horizon} or fewer, or another --split."
        )
    return splits


def _blocks(count: int, least: int, shares: tuple[float, float, float]) -> list[range]:
    validation, test = (max(least, round(count * share / sum(shares))) for share in shares[1:])
    test = min(test, count - 2 * least)
    train = max(least, count - validation - test)
    return [range(*ends) for ends in pairwise([0, train, count - test, count])]
