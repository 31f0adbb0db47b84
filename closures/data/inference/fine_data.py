"""The trajectories of all the files, as one array that is read a part at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...physics.domain import Domain
from ..grid.endpoint import classify_endpoint
from ..readers.findings import Findings
from ..readers.variable import normalised, role_of
from .axis import Axis
from .coordinates import number_in
from .options import Options
from .source import Source


class FineData:
    def __init__(
        self, paths: Sequence[Path], wanted: Domain, options: Options, findings: Findings
    ) -> None:
        """`wanted` has the equation's fields and walls. Its cells and length mean nothing."""
        _check_distinct(paths)
        self.sources = [Source(path, wanted, options, findings) for path in paths]
        if wanted.has_grid:
            _close_axes(self.sources, options, findings)
        first = self.sources[0]
        for source in self.sources[1:]:
            _check_alike(first, source, findings)
        self.points = _one_or_each([axis.cells for axis in first.axes])
        self.length = _one_or_each([a.length for a in first.axes]) if wanted.has_grid else None
        self.domain = replace(wanted, length=self.length, cells=self.points)
        self.dt, self.snapshots = first.dt, first.u.size("t")
        self._starts = np.cumsum([0, *(source.trajectories for source in self.sources)]).tolist()
        self.trajectories: int = self._starts[-1]
        self.has_derivatives = all(source.dudt for source in self.sources)
        self.dtype = np.result_type(*(s.fields.read(slice(1), slice(1)) for s in self.sources))
        own = [i for source in self.sources if source.ids is not None for i in source.ids]
        self.ids = np.array(own if len(set(own)) == self.trajectories else range(self.trajectories))

    def read(
        self, trajectories: range, snapshots: range, derivative: bool = False
    ) -> NDArray[np.floating]:
        """(trajectory, snapshot, *state)."""
        times = slice(snapshots.start, snapshots.stop)
        parts = [
            source.read(slice(own.start, own.stop), times, derivative)
            for source, own in self._locate(trajectories)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def align(self, letters: str) -> None:
        """Moves the values to the centres of the fine cells, along these periodic axes."""
        for source in self.sources:
            for number, axis in enumerate(source.axes):
                if axis.letter in letters:
                    source.shifts[number] = axis.to_centres()

    def times(self, trajectories: range, snapshots: range) -> NDArray[np.floating]:
        """(trajectory, snapshot)."""
        return np.array([s.times[snapshots] for s, own in self._locate(trajectories) for _ in own])

    def stated(self, name: str) -> float | None:
        """The value that the files give for a coefficient."""
        found = sorted(
            (number_in(number), f"{source.u.path}: {number.name}")
            for source in self.sources
            for number in source.variables
            if normalised(number.name) == normalised(name)
            or number.role == role_of(name) == "viscosity"
        )
        if not found or not all(math.isfinite(value) for value, _ in found):
            return None
        (low, here), (high, there) = found[0], found[-1]
        if not math.isclose(low, high, rel_tol=1e-6):
            raise InputError(
                f"{here} is {low:g}, but {there} is {high:g}. A data set has one equation: "
                f"import them separately, or give --coefficient {quote(name)}=VALUE."
            )
        return low

    def _locate(self, trajectories: range) -> list[tuple[Source, range]]:
        """The files that hold these trajectories, and their numbers there."""
        shares = []
        for source, start in zip(self.sources, self._starts, strict=False):
            stop = min(trajectories.stop - start, source.trajectories)
            if own := range(max(trajectories.start - start, 0), stop):
                shares.append((source, own))
        return shares


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else tuple(values)


def _close_axes(sources: list[Source], options: Options, findings: Findings) -> None:
    """Files with as many points share a grid, so their values decide its end point together."""
    grids = defaultdict(list)
    for axis in (axis for source in sources for axis in source.axes if source.wanted.periodic):
        grids[axis.letter, axis.size].append(axis)
    repeated = {grid: _repeats(axes, options, findings) for grid, axes in grids.items()}
    for source in sources:
        sample = source.sample()
        for axis in source.axes:
            if source.wanted.periodic:
                axis.close(repeated[axis.letter, axis.size], sample)
            else:
                axis.close_between_walls(sample)
        source.check_curl()


def _repeats(axes: list[Axis], options: Options, findings: Findings) -> bool:
    """Whether the last point of these axes is their first again."""
    first, given = axes[0], options.along("endpoint", axes[0].letter)
    verdict = given or classify_endpoint(np.vstack([axis.edges for axis in axes]))
    repeated, origin = verdict == "repeated", " (given)" * bool(given)
    doubt = None
    if verdict in ("equal", "unclear"):
        closed = first.spans_domain()
        odd = first.size % 2 == 1  # As 129 is, and a count of cells seldom.
        repeated = (verdict == "equal" and odd) if closed is None else closed
        origin = " (from the coordinates)" * (closed is not None)
        if verdict == "unclear" or closed is None:
            doubt = f"{first.path}: the values do not show"
    for axis in [] if given else axes:
        if classify_endpoint(axis.edges) == ("distinct" if repeated else "repeated"):
            doubt = f"{axis.path} and the other files disagree on"
    if doubt:
        findings.warn(
            f"{doubt} whether the {first.topic('last point')} repeats the first. It was "
            f"{'dropped' if repeated else 'kept'}. Decide with --endpoint repeated or distinct."
        )
    outcome = "repeats the first, and is dropped" if repeated else "distinct, and kept"
    findings.conclude(first.topic("end point"), outcome + origin)
    return repeated


def _check_distinct(paths: Sequence[Path]) -> None:
    if not paths:
        raise InputError("no file to import. Name at least one.")
    for path, count in Counter(path.resolve() for path in paths).most_common(1):
        if count > 1:
            raise InputError(f"{path} is named twice, which would repeat its data. Name it once.")


def _check_alike(first: Source, other: Source, findings: Findings) -> None:
    pairs: dict[str, tuple[float, float, float]] = {
        "number of snapshots": (first.u.size("t"), other.u.size("t"), 0.0)
    }
    for ours, theirs in zip(first.axes, other.axes, strict=True):
        pairs[ours.topic("number of distinct points")] = (ours.cells, theirs.cells, 0.0)
        pairs[ours.topic("length")] = (ours.length, theirs.length, 1e-5)
    pairs["dt"] = (first.dt, other.dt, 1e-5)
    for name, (expected, found, tolerance) in pairs.items():
        if not math.isclose(expected, found, rel_tol=tolerance):
            raise InputError(
                f"{other.u.path}: its {name} is {found:g}, but that of {first.u.path} is "
                f"{expected:g}. The files of a data set must agree: import them separately."
            )
    for one, another in zip(first.fields.arrays, other.fields.arrays, strict=False):
        if normalised(one.variable.name) != normalised(another.variable.name):
            findings.warn(
                f"{other.path} holds {another.variable.name}, but {first.path} holds "
                f"{one.variable.name}. They were joined as one quantity; if they are not, "
                "import them separately."
            )
