"""One file's trajectories, with their grid and times."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ..readers.findings import Findings
from ..readers.formats import read_variables
from ..readers.variable import Variable, normalised, role_of
from .coordinates import Spacing, find_coordinate, find_number
from .endpoint import edges, looks_periodic
from .field import Field
from .layout import Axes
from .options import Options
from .selection import MAX_FIELDS, choose_variable, differ_in_scale, named, with_stacks

VALUE_LIMIT = 2**35
_Y = ("y", "ycoordinate")


class Source:
    """`set_grid` completes it, once all the files have had a say on the end point."""

    def __init__(self, path: Path, options: Options, findings: Findings) -> None:
        self.path, self.options, self.findings = path, options, findings
        self.variables = with_stacks(read_variables(path, findings))
        variable = choose_variable(path, self.variables, options, findings)
        if variable.size > VALUE_LIMIT:
            raise InputError(
                f"{path}: {variable} is past the limit of {VALUE_LIMIT:.1e} values. Save fewer."
            )
        self.t = find_coordinate(path, self.variables, variable, "t", options.t)
        self.x = find_coordinate(path, self.variables, variable, "x", options.x)
        times, points = (vector.size if vector else None for vector in (self.t, self.x))
        axes = Axes(path, variable, times, points)
        across = [v for v in self.variables if normalised(v.name) in _Y and v.rank == 1]
        spare_axis = variable.rank > 2 or self.t is None
        if spare_axis and not options.axes and any(v.size in variable.shape for v in across):
            raise InputError(
                f"{path}: {variable} seems to run over {across[0].name} too, and only one space "
                "dimension is supported. If it does not, describe it with --axes."
            )
        order = axes.given(options.axes) if options.axes else axes.inferred(findings)
        self.u = Field(path, variable, order, options.channel)
        findings.conclude("variable", f"{variable}, as ({self.u.layout})")
        self._check_complete()
        self.dt, self.times = self._times()
        self.spacing = self._spacing()
        self.edges = edges(self._sample())
        self._check_one_field()
        self.dudt, self.ids = self._derivative(), self._ids()
        # Only single numbers are still needed, and the other arrays may be large.
        self.variables = [variable for variable in self.variables if variable.size == 1]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.u.size("s"), self.u.size("t"), len(range(self.u.size("x"))[self.points])

    def _number(self, role: str) -> float | None:
        return find_number(self.variables, role)

    def _check_complete(self) -> None:
        missing = {}
        if not (self.options.dt or self.t or self._number("dt")):
            missing["the time between snapshots"] = "--dt"
        if not (self.options.length or self.x or self._number("length") or self._number("dx")):
            missing["the domain's length"] = "--length"
        if missing:
            vectors = [str(v) for v in self.variables if v.rank == 1 and not v.role]
            offer = f", or choose among {', '.join(vectors[:8])} with --t and --x"
            raise InputError(
                f"{self.path} does not tell {' or '.join(missing)}. "
                f"Give {' and '.join(missing.values())}{offer if vectors else ''}."
            )
        self._check_cells(self.u.size("x"))

    def _check_cells(self, points: int) -> None:
        if points < self.options.cells:
            raise InputError(
                f"--cells: {self.options.cells} is more than the {points} points of "
                f"{self.u.variable} in {self.path}, read as ({self.u.layout}). Give fewer."
            )

    def _values(self, coordinate: Variable, letter: str, spare: int = 0) -> NDArray:
        size = self.u.size(letter)
        if coordinate.size - size not in (0, spare):
            raise InputError(
                f"{self.path}: {coordinate.name} has {coordinate.size} values, but that axis of "
                f"{self.u.variable}, read as ({self.u.layout}), has {size}. "
                f"Check --axes, or name another vector with --{letter}."
            )
        return coordinate.values()[:size]

    def _times(self) -> tuple[float, NDArray[np.floating]]:
        given, count = self.options.dt, self.u.size("t")
        if self.t is None:
            dt = given or self._number("dt") or math.nan
            t, origin = dt * np.arange(count), "given" if given else "the file's attribute"
        else:
            values = self._values(self.t, "t", spare=1)
            spacing = Spacing.of(self.path, self.t.name, values, "--dt", given is not None)
            if spacing.step < 0:
                raise InputError(f"{self.path}: {self.t.name} runs backwards. Reverse the data.")
            dt, t, origin = spacing.span(1), values.astype(float), f"from {self.t.name}"
            if self.t.size > count:
                origin += ", without its spare last value"
            if given and not math.isclose(given, dt, rel_tol=1e-9):
                origin = f"given; {self.t.name} steps by {dt:g}"
                dt, t = given, given * (t[0] / dt + np.arange(count))
        self.findings.conclude(
            "time", f"{count} snapshots from {t[0]:g} to {t[-1]:g}, dt = {dt:g} ({origin})"
        )
        return dt, t

    def _spacing(self) -> Spacing | None:
        if self.x is None:
            return None
        values = self._values(self.x, "x")
        return Spacing.of(self.path, self.x.name, values, "--length", bool(self.options.length))

    def x_spans_period(self) -> bool | None:
        """Whether the coordinates suggest that the last point is one period from the first."""
        count, length = self.u.size("x"), self.options.length or self._number("length")
        step = abs(self.spacing.step) if self.spacing else self._number("dx")
        if step and length and round(length / step) in (count - 1, count):
            return round(length / step) < count
        if self.spacing and self.spacing.is_rounder(count - 1, count):
            return True
        return False if self.spacing and self.spacing.is_rounder(count, count - 1) else None

    def set_grid(self, repeated: bool) -> None:
        """Sets `length`, and `points`: the distinct ones, from left to right."""
        count, given = self.u.size("x") - repeated, self.options.length
        self._check_cells(count)
        self.points = slice(count)
        if self.x and self.spacing:
            length, origin = self.spacing.span(count), f"from {self.x.name}"
            if self.spacing.step < 0:
                self.points, origin = (
                    slice(None, 0 if repeated else None, -1),
                    f"{origin}, reversed",
                )
        else:
            length = self._number("length") or count * (self._number("dx") or 0)
            origin = "the file's attribute"
        if given:
            differs = length and not math.isclose(given, length, rel_tol=1e-6)
            length, origin = given, f"given; the file has {length:g}" if differs else "given"
        self.length = length
        self.findings.conclude("grid", f"{count} points, length = {length:g} ({origin})")
        if not looks_periodic(self._sample()[:, :count]):
            self.findings.warn(
                f"{self.path}: the data look non-periodic, with a jump or a kink where the ends "
                "meet. The models are periodic, and will be wrong there. Check --axes too."
            )

    def _sample(self, trajectories: range | None = None) -> NDArray[np.floating]:
        """(snapshot, point): a few snapshots from each of these, or of a few, trajectories."""
        some = trajectories or range(0, self.u.size("s"), math.ceil(self.u.size("s") / 4))
        times = slice(None, None, math.ceil(self.u.size("t") / 16))
        return np.vstack([self.u.read(slice(s, s + 1), times)[0] for s in some], dtype=float)

    def _check_one_field(self) -> None:
        """A short axis that nothing names may run over the fields of a system."""
        count = self.u.size("s")
        if self.options.axes or "s" in map(role_of, self.u.variable.dims) or "c" in self.u.axes:
            return
        samples = (self._sample(range(s, s + 1)) for s in range(count))
        if 1 < count <= MAX_FIELDS and differ_in_scale(samples):
            axes = self.u.axes.replace("-", "").replace("s", "c")
            self.findings.warn(
                f"{self.path}: the {count} trajectories of {self.u.variable} differ in scale, as "
                f"different fields would. If they are, choose one with --axes {axes} --channel N."
            )

    def _derivative(self) -> Field | None:
        name, shape = self.options.derivative, self.u.variable.shape
        if name == "none":
            return None
        if name:
            found = [named(self.path, self.variables, name, "--derivative")]
        else:
            found = [v for v in self.variables if v.role == "dudt" and v.shape == shape]
            found = [v for v in found if v is not self.u.variable]
        if len(found) > 1 or any(v.shape != shape for v in found):
            raise InputError(
                f"{self.path}: the time derivative must be one array shaped like "
                f"{self.u.variable}, not {' or '.join(map(str, found))}. "
                "Choose with --derivative, or give --derivative none."
            )
        if found and found[0].dims != self.u.variable.dims:
            raise InputError(
                f"{self.path}: {found[0].name} has other axes than {self.u.variable.name}. "
                "Store them alike, or give --derivative none."
            )
        return replace(self.u, variable=found[0]) if found else None

    def _ids(self) -> NDArray[np.integer] | None:
        """The file's own numbers for its trajectories, if they are distinct integers."""
        for variable in self.variables:
            if variable.role == "s" and variable.shape and variable.size == self.u.size("s"):
                ids = np.real(variable.values()).ravel()
                if (np.abs(ids) < 2**53).all() and not (ids % 1).any() and len({*ids}) == len(ids):
                    return ids.astype(np.int64)
        return None
