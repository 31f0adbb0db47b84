"""One file's trajectories, with their grid and times."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...physics.domain import Domain
from ..grid.spectral import curl, lost_in_curl, shifted
from ..grid.walls import between_nodes
from ..readers.findings import Findings
from ..readers.formats import read_variables
from ..readers.variable import Variable, normalised, role_of
from .axis import Axis
from .coordinates import Spacing, find_coordinate, find_number, values_along
from .fields import Fields
from .layout import state_text
from .options import Options
from .selection import MAX_FIELDS, all_named, choose_arrays, differ_in_scale, with_stacks

VALUE_LIMIT = 2**35
_SAMPLE_VALUES = 2**20
_LOST = 0.02


class Source:
    """`FineData` completes its axes, once all the files have had a say on their ends."""

    def __init__(self, path: Path, wanted: Domain, options: Options, findings: Findings) -> None:
        self.path, self.wanted, self.options, self.findings = path, wanted, options, findings
        self.variables = with_stacks(read_variables(path, findings))
        arrays = choose_arrays(path, self.variables, wanted, options, findings)
        for array in (array for array in arrays if array.size > VALUE_LIMIT):
            raise InputError(
                f"{path}: {array} is past the limit of {VALUE_LIMIT:.1e} values. Save fewer."
            )
        found = self._coordinates(arrays)
        self.t = found.get("t")
        self._check_dimensions(arrays[0], found)
        self.fields = Fields.of(path, arrays, wanted, found, options, findings)
        self.u = self.fields.arrays[0]
        if "x" in found and found["x"].size == self.u.size("y"):  # A square grid's one vector.
            found.setdefault("y", found["x"])
        self.axes = [
            Axis(letter, self.u, found.get(letter), self.variables, options, findings)
            for letter in "xy"[: wanted.dimensions]
        ]
        self._check_complete()
        self._conclude_fields()
        self.dt, self.times = self._times()
        sample = self.sample()
        for axis in self.axes * wanted.has_grid:
            axis.measure(sample)
        self._check_one_field()
        self.dudt, self.ids = self._derivative(), self._ids()
        self.shifts = np.zeros(wanted.dimensions)
        """Steps by which all values are moved along each axis."""
        # Only single numbers are still needed, and the other arrays may be large.
        self.variables = [variable for variable in self.variables if variable.size == 1]

    @property
    def trajectories(self) -> int:
        return self.u.size("s")

    @property
    def _takes_curl(self) -> bool:
        return len(self.fields.components) > len(self.wanted.fields)

    def read(self, trajectories: slice, snapshots: slice, derivative: bool) -> NDArray[np.floating]:
        """(trajectory, snapshot, *state), on the fine cells."""
        fields = self.dudt if derivative and self.dudt else self.fields
        u = self._on_cells(fields.read(trajectories, snapshots))
        if self._takes_curl:
            return curl(u, [axis.length for axis in self.axes])
        return u if self.wanted.has_field_axis else u[:, :, 0]

    def _on_cells(self, u: NDArray[np.floating]) -> NDArray[np.floating]:
        points: Any = (..., *(axis.points for axis in self.axes))
        u = u[points]
        if not self.wanted.periodic:
            return between_nodes(u) if self.axes[0].on_walls else u
        steps = self.shifts + 0.5 - np.array(self.fields.offsets)
        if not steps.any():
            return u
        place = -1 - len(self.axes)
        return np.stack(list(map(shifted, np.moveaxis(u, place, 0), steps.tolist())), place)

    def check_curl(self) -> None:
        lengths = [axis.length for axis in self.axes]
        lost = self._takes_curl and lost_in_curl(self._on_cells(self.sample()), lengths)
        if lost > _LOST:
            self.findings.warn(
                f"{self.path}: the vorticity misses {lost:.0%} of the velocity's energy, which is "
                "in a mean flow or a divergent one. Check the order of the components, and of x "
                "and y in --axes; or use an equation for the velocity."
            )

    def _coordinates(self, arrays: list[Variable]) -> dict[str, Variable]:
        letters = "txy"[: 1 + self.wanted.dimensions * self.wanted.has_grid]
        found = {
            letter: find_coordinate(
                self.path, self.variables, arrays, letter, getattr(self.options, letter)
            )
            for letter in letters
        }
        cells = self.options.along("cells", "x")
        if not self.wanted.has_grid and cells in arrays[0].shape:  # A ring has just so many.
            found["x"] = Variable.of("--cells", np.arange(cells))
        return {letter: vector for letter, vector in found.items() if vector}

    def _check_dimensions(self, array: Variable, found: dict[str, Variable]) -> None:
        """A coordinate that the equation lacks would pass for the trajectories."""
        dimensions = self.wanted.dimensions
        if self.options.axes or not self.wanted.has_grid:
            return
        if dimensions == 2 and ("y" not in found or normalised(found["y"].name)[:1] == "z"):
            return  # A plane of x and z.
        letter = "yz"[dimensions - 1]
        names = (letter, f"{letter}coordinate")
        further = [v for v in self.variables if normalised(v.name) in names and v.rank == 1]
        spare_axis = array.rank > 1 + dimensions or self.t is None
        for vector in (v for v in further if spare_axis and v.size in array.shape):
            raise InputError(
                f"{self.path}: {array} seems to run over {vector.name} too, and "
                f"{state_text(self.wanted)}. Check --equation, or describe the array with --axes."
            )

    def _conclude_fields(self) -> None:
        components, names = self.fields.components, self.wanted.fields
        if self._takes_curl:
            components = [f"the curl of {' and '.join(components)}"]
        if len(names) > 1 or self._takes_curl:
            pairs = zip(names, components, strict=True)
            self.findings.conclude("fields", "; ".join(map(" from ".join, pairs)))
        if {0, 1} & set(np.ravel(self.fields.offsets)) and self.wanted.periodic:
            self.findings.conclude("staggering", "undone, by the arrays' attribute offset")

    def _number(self, role: str) -> float | None:
        return find_number(self.variables, role)

    def _check_complete(self) -> None:
        missing = {}
        if not (self.options.dt or self.t or self._number("dt")):
            missing["the time between snapshots"] = "--dt"
        if self.wanted.has_grid and not all(axis.has_length for axis in self.axes):
            missing["the domain's length"] = "--length"
        if missing:
            vectors = [str(v) for v in self.variables if v.rank == 1 and not v.role]
            flags = " and --".join("txy"[: 1 + len(self.axes) * self.wanted.has_grid])
            offer = f", or choose among {', '.join(vectors[:8])} with --{flags}"
            raise InputError(
                f"{self.path} does not tell {' or '.join(missing)}. "
                f"Give {' and '.join(missing.values())}{offer if vectors else ''}."
            )
        for axis in self.axes:
            axis.check_cells()

    def _times(self) -> tuple[float, NDArray[np.floating]]:
        given, count = self.options.dt, self.u.size("t")
        if self.t is None:
            dt = given or self._number("dt") or math.nan
            t, origin = dt * np.arange(count), "given" if given else "the file's attribute"
        else:
            values = values_along(self.u, self.t, "t", spare=1)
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

    def sample(self, trajectories: range | None = None) -> NDArray[np.floating]:
        """(snapshot, component, *points): a few from each of these, or of a few, trajectories."""
        some = trajectories or range(0, self.trajectories, math.ceil(self.trajectories / 4))
        count = 16
        if self.wanted.dimensions == 2:
            count = int(np.clip(_SAMPLE_VALUES // math.prod(self.u.points) // len(some), 1, count))
        step, last = math.ceil(self.u.size("t") / count), self.u.size("t") - 1
        times = slice(last // 2 if count == 1 else 0, None, step)  # The first may be at rest.
        return np.vstack([self.fields.read(slice(s, s + 1), times)[0] for s in some], dtype=float)

    def _check_one_field(self) -> None:
        """A short axis that nothing names may run over the fields of a system."""
        count = self.trajectories
        if self.options.axes or "s" in map(role_of, self.u.variable.dims) or "c" in self.u.axes:
            return
        samples = (self.sample(range(s, s + 1)) for s in range(count))
        if len(self.fields.components) == 1 < count <= MAX_FIELDS and differ_in_scale(samples):
            axes = self.u.axes.replace("-", "").replace("s", "c")
            self.findings.warn(
                f"{self.path}: the {count} trajectories of {self.u.variable} differ in scale, as "
                f"different fields would. If they are, choose one with --axes {axes} --channel N."
            )

    def _derivative(self) -> Fields | None:
        names, arrays = self.options.derivative, [field.variable for field in self.fields.arrays]
        if names == "none" or (not names and len(arrays) > 1):
            return None
        if names:
            found = all_named(self.path, self.variables, names, "--derivative")
        else:
            found = [v for v in self.variables if v.role == "dudt" and v.shape == arrays[0].shape]
            found = [v for v in found if v.name != arrays[0].name]
        if not found:
            return None
        if [v.shape for v in found] != [v.shape for v in arrays]:
            raise InputError(
                f"{self.path}: the time derivative must be one array shaped like "
                f"{', and one like '.join(map(str, arrays))}, not {' or '.join(map(str, found))}. "
                "Choose with --derivative, or give --derivative none."
            )
        for slope, array in zip(found, arrays, strict=True):
            if slope.dims != array.dims:
                raise InputError(
                    f"{self.path}: {slope.name} has other axes than {array.name}. "
                    "Store them alike, or give --derivative none."
                )
        return self.fields.stored_in(found)

    def _ids(self) -> NDArray[np.integer] | None:
        """The file's own numbers for its trajectories, if they are distinct integers."""
        for variable in self.variables:
            if variable.role == "s" and variable.shape and variable.size == self.u.size("s"):
                ids = np.real(variable.values()).ravel()
                if (np.abs(ids) < 2**53).all() and not (ids % 1).any() and len({*ids}) == len(ids):
                    return ids.astype(np.int64)
        return None
