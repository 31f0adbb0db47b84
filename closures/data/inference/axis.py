"""One space axis of a file: its distinct points, its length and its ends."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ..grid.endpoint import edges, looks_periodic
from ..grid.walls import PLACES, place_by_values, violations
from ..readers.findings import Findings
from ..readers.variable import Variable, normalised
from .coordinates import Spacing, find_number, values_along
from .field import Field
from .options import Options

_MOST_LINES = 512


class Axis:
    """`close` completes it, once all the files have had a say on the ends."""

    def __init__(
        self,
        letter: str,
        field: Field,
        coordinate: Variable | None,
        variables: list[Variable],
        options: Options,
        findings: Findings,
    ) -> None:
        self.letter, self.field, self.coordinate = letter, field, coordinate
        self.options, self.findings = options, findings
        self.size, self.given = field.size(letter), options.along("length", letter)
        self.stated_length = find_number(variables, "length")
        self.stated_step = find_number(variables, "dx")
        if letter == "y":
            others = [variable for variable in variables if normalised(variable.name) != "lx"]
            self.stated_length = find_number(variables, "ly") or find_number(others, "length")
            self.stated_step = find_number(variables, "dy") or self.stated_step
        self.spacing: Spacing | None = None
        self.lowest = math.nan
        self.points, self.cells = slice(None), self.size
        """The distinct points from left to right, and the fine cells that they make."""
        self.on_walls = False
        self.length = 0.0
        self.first: float | None = None
        """The first value's distance from the domain's start, in steps, if it is known."""

    @property
    def path(self) -> Path:
        return self.field.path

    @property
    def has_length(self) -> bool:
        return bool(self.given or self.coordinate or self.stated_length or self.stated_step)

    def topic(self, name: str) -> str:
        return f"{name} in {self.letter}" if self.field.wanted.dimensions == 2 else name

    def check_cells(self) -> None:
        field, cells = self.field, self.options.along("cells", self.letter)
        found = (
            f"{self.topic('points')} of {field.variable} in {self.path}, read as ({field.layout})"
        )
        if not field.wanted.has_grid and cells not in (None, self.size):
            raise InputError(
                f"--cells: {cells} is not the {self.size} {found}. A system of ODEs has no grid "
                "to coarsen: save only the coarse model's variables, and leave --cells out."
            )
        if self.cells < (cells or 0):
            raise InputError(f"--cells: {cells} is more than the {self.cells} {found}. Give fewer.")

    def measure(self, sample: NDArray[np.floating]) -> None:
        """`sample` is (snapshot, component, *points)."""
        if self.coordinate:
            values = values_along(self.field, self.coordinate, self.letter)
            name = self.coordinate.name
            self.spacing = Spacing.of(self.path, name, values, "--length", bool(self.given))
            self.lowest = float(values.min())
        self.edges = edges(self._lines(sample))

    def _lines(self, sample: NDArray[np.floating]) -> NDArray[np.floating]:
        """(line, point), with fields that count alike."""
        if sample.shape[1] > 1:
            spreads = sample.std(axis=(0, *range(2, sample.ndim)), keepdims=True)
            sample = sample / np.where(spreads, spreads, 1)
        lines = np.moveaxis(sample, 2 + "xy".index(self.letter), -1).reshape(-1, self.size)
        if len(lines) <= _MOST_LINES:
            return lines
        return lines[np.random.default_rng(0).choice(len(lines), _MOST_LINES, replace=False)]

    def spans_domain(self) -> bool | None:
        """Whether the coordinates suggest that the last point is one length from the first."""
        count, length = self.size, self.given or self.stated_length
        step = abs(self.spacing.step) if self.spacing else self.stated_step
        if step and length and round(length / step) in (count - 1, count):
            return round(length / step) < count
        if self.spacing and self.spacing.is_rounder(count - 1, count):
            return True
        return False if self.spacing and self.spacing.is_rounder(count, count - 1) else None

    @property
    def _steps_from_zero(self) -> float:
        return self.lowest / abs(self.spacing.step) if self.spacing else math.nan

    @property
    def _is_reversed(self) -> bool:
        return bool(self.spacing and self.spacing.step < 0)

    def close(self, repeated: bool, sample: NDArray[np.floating]) -> None:
        """As a periodic axis, whose last point may repeat the first."""
        self.cells = self.size - repeated
        self.check_cells()
        self.points = slice(self.cells)
        if self._is_reversed:
            self.points = slice(None, 0 if repeated else None, -1)
        self.first = self._first(repeated)
        self._set_length(f"{self.cells} points")
        if not looks_periodic(self._lines(sample)[:, : self.cells]):
            remedy = "The models are periodic, and will be wrong there. Check --axes too."
            if self.field.wanted.dimensions == 1:
                remedy = "If they have walls, give --boundary. Check --axes too."
            self.findings.warn(
                f"{self.path}: the data look {self.topic('non-periodic')}, with a jump or a kink "
                f"where the ends meet. {remedy}"
            )

    def _first(self, repeated: bool) -> float | None:
        steps = self._steps_from_zero
        if self.options.points:
            return PLACES[self.options.points]
        if abs(steps - 1) < 0.1 and not repeated:  # A grid on (0, L].
            return 1.0
        if abs(steps % 1 - 0.5) < 0.1:
            return 0.5
        return 0.0 if repeated or abs(steps % 1 - 0.5) > 0.4 else None

    def to_centres(self) -> float:
        """The steps from each point to its cell's centre, for an equation that depends on it."""
        reason = f"the equation depends on {self.letter}"
        if self.first is None:
            self.findings.warn(
                f"{self.path}: {reason}, and the points were taken for the centres of cells. If "
                f"the first is at {self.letter} = 0, as in spectral solvers, give --points nodes."
            )
            return 0.0
        start = (self._steps_from_zero - self.first) * self.length / self.cells
        if abs(start) > 0.1 * self.length / self.cells:
            self.findings.warn(
                f"{self.path}: {reason}, which it counts from 0, but the file's domain starts at "
                f"{start:.6g}. Check that its terms allow for that."
            )
        if self.first != 0.5:
            self.findings.conclude(
                self.topic("shift"), f"{0.5 - self.first:g} points, to the centres of the cells"
            )
        return 0.5 - self.first

    def close_between_walls(self, sample: NDArray[np.floating]) -> None:
        self.points = slice(None, None, -1 if self._is_reversed else 1)
        lines, wanted = sample[..., self.points], self.field.wanted
        place, origin = self._place(lines)
        if place == "inner nodes":
            raise InputError(
                f"{self.path}: the outermost points seem to be a whole step from the walls "
                f"({origin}). Add the values on the walls, or decide with --points."
            )
        self.on_walls, self.first = place == "nodes", 0.5
        self.cells = self.size - self.on_walls
        self.check_cells()
        outcome = "lie on the walls" if self.on_walls else "are the centres of cells"
        self.findings.conclude("end points", f"{outcome} ({origin})")
        self._set_length(f"{self.size} points")
        if faults := violations(lines, wanted, self.length, PLACES[place]):
            self.findings.warn(
                f"{self.path}: the data do not meet the boundary conditions: "
                f"{'; '.join(faults)}. Check --boundary."
            )

    def _place(self, lines: NDArray[np.floating]) -> tuple[str, str]:
        """A key of `PLACES`, and what tells it."""
        if self.options.points:
            return self.options.points, "given"
        if place := place_by_values(lines, self.field.wanted, self._length(self.size)[0]):
            return place, "from the values"
        for place, steps in PLACES.items():
            if abs(self._steps_from_zero - steps) < 0.1:
                return place, "from the coordinates"
        if (closed := self.spans_domain()) is not None:
            return "nodes" if closed else "centres", "from the coordinates"
        self.findings.warn(
            f"{self.path}: nothing shows whether the end points lie on the walls. They were taken "
            "for the centres of cells. Decide with --points nodes or centres."
        )
        return "centres", "assumed"

    def _length(self, steps: int) -> tuple[float, str]:
        if self.coordinate and self.spacing:
            length = self.spacing.span(steps)
            origin = f"from {self.coordinate.name}{', reversed' * self._is_reversed}"
        else:
            length = self.stated_length or steps * (self.stated_step or 0)
            origin = "the file's attribute"
        if self.given:
            differs = length and not math.isclose(self.given, length, rel_tol=1e-6)
            return self.given, f"given; the file has {length:g}" if differs else "given"
        return length, origin

    def _set_length(self, points: str) -> None:
        self.length, origin = self._length(self.cells)
        self.findings.conclude(self.topic("grid"), f"{points}, length = {self.length:g} ({origin})")
