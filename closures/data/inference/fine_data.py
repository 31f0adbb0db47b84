"""The trajectories of all the files, as one array that is read a part at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from shlex import quote

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ..readers.findings import Findings
from ..readers.variable import normalised, role_of
from .coordinates import number_in
from .endpoint import classify_endpoint
from .options import Options
from .source import Source


class FineData:
    def __init__(self, paths: Sequence[Path], options: Options, findings: Findings) -> None:
        _check_distinct(paths)
        self.sources = [Source(path, options, findings) for path in paths]
        grids = defaultdict(list)
        for source in self.sources:
            grids[source.u.size("x")].append(source)
        for sources in grids.values():
            _set_grid(sources, options, findings)
        first = self.sources[0]
        for source in self.sources[1:]:
            _check_alike(first, source)
            if normalised(source.u.variable.name) != normalised(first.u.variable.name):
                findings.warn(
                    f"{source.u.path} holds {source.u.variable.name}, but {first.u.path} holds "
                    f"{first.u.variable.name}. They were joined as one quantity; if they are not, "
                    "import them separately."
                )
        self.length, self.dt = first.length, first.dt
        _, self.snapshots, self.points = first.shape
        self._starts = np.cumsum([0, *(source.shape[0] for source in self.sources)]).tolist()
        self.trajectories: int = self._starts[-1]
        self.has_derivatives = all(source.dudt for source in self.sources)
        self.dtype = np.result_type(*(s.u.read(slice(1), slice(1)) for s in self.sources))
        own = [i for source in self.sources if source.ids is not None for i in source.ids]
        self.ids = np.array(own if len(set(own)) == self.trajectories else range(self.trajectories))

    def read(
        self, trajectories: range, snapshots: range, derivative: bool = False
    ) -> NDArray[np.floating]:
        """(trajectory, snapshot, point)."""
        parts = []
        for source, own in self._locate(trajectories):
            field = source.dudt if derivative and source.dudt else source.u
            values = field.read(slice(own.start, own.stop), slice(snapshots.start, snapshots.stop))
            parts.append(values[..., source.points])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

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
            stop = min(trajectories.stop - start, source.shape[0])
            if own := range(max(trajectories.start - start, 0), stop):
                shares.append((source, own))
        return shares


def _set_grid(sources: list[Source], options: Options, findings: Findings) -> None:
    """Files with as many points share a grid, so their values decide its end point together."""
    verdict = options.endpoint or classify_endpoint(np.vstack([s.edges for s in sources]))
    repeated, origin = verdict == "repeated", " (given)" * bool(options.endpoint)
    doubt = None
    if verdict in ("equal", "unclear"):
        closed = sources[0].x_spans_period()
        odd = sources[0].u.size("x") % 2 == 1  # As 129 is, and a count of cells seldom.
        repeated = (verdict == "equal" and odd) if closed is None else closed
        origin = " (from the coordinates)" * (closed is not None)
        if verdict == "unclear" or closed is None:
            doubt = f"{sources[0].path}: the values do not show"
    for source in [] if options.endpoint else sources:
        if classify_endpoint(source.edges) == ("distinct" if repeated else "repeated"):
            doubt = f"{source.path} and the other files disagree on"
    if doubt:
        findings.warn(
            f"{doubt} whether the last point repeats the first. It was "
            f"{'dropped' if repeated else 'kept'}. Decide with --endpoint repeated or distinct."
        )
    outcome = "repeats the first, and is dropped" if repeated else "distinct, and kept"
    findings.conclude("end point", outcome + origin)
    for source in sources:
        source.set_grid(repeated)


def _check_distinct(paths: Sequence[Path]) -> None:
    if not paths:
        raise InputError("no file to import. Name at least one.")
    for path, count in Counter(path.resolve() for path in paths).most_common(1):
        if count > 1:
            raise InputError(f"{path} is named twice, which would repeat its data. Name it once.")


def _check_alike(first: Source, other: Source) -> None:
    pairs = {
        "number of snapshots": (first.shape[1], other.shape[1], 0.0),
        "number of distinct points": (first.shape[2], other.shape[2], 0.0),
        "length": (first.length, other.length, 1e-5),
        "dt": (first.dt, other.dt, 1e-5),
    }
    for name, (expected, found, tolerance) in pairs.items():
        if not math.isclose(expected, found, rel_tol=tolerance):
            raise InputError(
                f"{other.u.path}: its {name} is {found:g}, but that of {first.u.path} is "
                f"{expected:g}. The files of a data set must agree: import them separately."
            )
