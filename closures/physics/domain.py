"""The shape of a state, and the cells and boundaries that it lives on."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveInt,
    TypeAdapter,
    model_validator,
)

from .walls import Walls, mirrored

PositiveFloat = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def _for_each_axis(kind: TypeAdapter[Any], given: Any) -> Any:
    """One number holds for every axis, so equal ones are stored as one."""
    if not isinstance(given, list | tuple):
        return kind.validate_python(given)
    values = tuple(map(kind.validate_python, given))
    return values[0] if len(set(values)) == 1 else values


Cells = Annotated[
    int | tuple[int, ...], BeforeValidator(partial(_for_each_axis, TypeAdapter(PositiveInt)))
]
Length = Annotated[
    float | tuple[float, ...], BeforeValidator(partial(_for_each_axis, TypeAdapter(PositiveFloat)))
]


def per_axis(value: Any, dimensions: int) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,) * dimensions


def axes_text(value: Any) -> str:
    """`64`, or `64 × 32`."""
    return " × ".join(
        f"{each:.15g}" if each % 1 == 0 else f"{each:g}" for each in per_axis(value, 1)
    )


class Variables(BaseModel):
    """What an equation's file declares as `STATE`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    fields: tuple[str, ...] = Field(("u",), min_length=1)
    dimensions: Literal[0, 1, 2] = 1
    velocity: tuple[str, ...] = ()
    """The fields that are the velocity's components, on which an eddy viscosity acts."""
    vorticity: str | None = None
    """The field that is the vorticity of a 2-D flow."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.fields)) < len(self.fields):
            raise ValueError("fields: a name appears twice. Give each field its own.")
        for name in {*self.velocity, self.vorticity} - {*self.fields, None}:
            raise ValueError(f"{name!r} is not among the fields. Add it there.")
        if len(self.velocity) not in (0, self.dimensions):
            raise ValueError(f"velocity: name one field for each of {self.dimensions} dimensions.")
        if self.vorticity and self.dimensions != 2:
            raise ValueError("vorticity: only a 2-D flow has one. Set dimensions to 2.")
        return self


@dataclass(frozen=True)
class Domain:
    """A state is (field, *cells), less the field axis if there is one field on some cells.

    `length` and `cells` are numbers in 1-D, and pairs for x and y in 2-D. A system of ODEs has no
    length. Its cells, if it has any, are alike variables on a ring.
    """

    length: Any
    cells: Any
    variables: Variables = field(default_factory=Variables)
    walls: tuple[Walls, ...] | None = None
    """Each field's. None is periodic."""

    @property
    def fields(self) -> tuple[str, ...]:
        return self.variables.fields

    @property
    def dimensions(self) -> int:
        return self.variables.dimensions

    @property
    def sizes(self) -> tuple[int, ...]:
        """The cells along each space axis."""
        return per_axis(self.cells, self.dimensions)

    @property
    def has_field_axis(self) -> bool:
        return len(self.fields) > 1 or not self.dimensions

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.fields),) * self.has_field_axis + self.sizes

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """A state's axes in an array of states, counted from the end."""
        return tuple(range(-len(self.shape), 0))

    @property
    def space_axes(self) -> tuple[int, ...]:
        return tuple(range(-self.dimensions, 0))

    @property
    def has_grid(self) -> bool:
        return self.length is not None

    @property
    def periodic(self) -> bool:
        return self.walls is None

    @property
    def is_periodic_scalar(self) -> bool:
        """Whether this is one field on a periodic 1-D grid, as in the paper."""
        return self.periodic and self.has_grid and self.dimensions == len(self.fields) == 1

    @property
    def viscous_fields(self) -> tuple[str, ...]:
        """Those that an eddy viscosity acts on. In 1-D, a single field is taken for a velocity."""
        if self.variables.vorticity:
            return (self.variables.vorticity,)
        return self.variables.velocity or self.fields * (self.dimensions == len(self.fields) == 1)

    @property
    def lengths(self) -> tuple[float, ...]:
        """Without a grid, cells have a width of 1."""
        return per_axis(self.length, self.dimensions) if self.has_grid else self.sizes

    @property
    def spacings(self) -> tuple[float, ...]:
        return tuple(length / n for length, n in zip(self.lengths, self.sizes, strict=True))

    @property
    def dx(self) -> float:
        return self.spacings[0]

    @property
    def dy(self) -> float:
        return self.spacings[1]

    @property
    def x(self) -> NDArray[np.float64]:
        """At each cell's centre."""
        return self._centres()[0]

    @property
    def y(self) -> NDArray[np.float64]:
        return self._centres()[1]

    def refined(self, factor: int) -> Self:
        cells = tuple(factor * n for n in self.sizes)
        return replace(self, cells=cells[0] if len(cells) == 1 else cells)

    def split(self, u: Any) -> list[Any]:
        """Each field of states `u`."""
        if not self.has_field_axis:
            return [u]
        return [u[(..., n, *[slice(None)] * self.dimensions)] for n in range(len(self.fields))]

    def join(self, *fields: Any) -> Any:
        """The states that have these fields. One may be a mere number."""
        if not self.has_field_axis:
            return fields[0]
        libraries = [each.__array_namespace__() for each in fields if not np.isscalar(each)]
        xp = next((library for library in libraries if library is not np), np)
        return xp.stack(xp.broadcast_arrays(*fields), axis=-1 - self.dimensions)

    def per_field(self, values: Any) -> NDArray[np.float64]:
        """A number for each field, shaped to go with states."""
        return np.reshape(np.asarray(values, float), (-1, *[1] * self.dimensions))

    def pad(self, u: Any, ghosts: int = 1) -> Any:
        """Whole states, with ghost cells at both ends of each space axis."""
        xp = u.__array_namespace__()
        if self.periodic:
            kept = [(0, 0)] * (u.ndim - self.dimensions)
            return xp.pad(u, kept + [(ghosts, ghosts)] * self.dimensions, mode="wrap")
        if u.shape[-len(self.shape) :] != self.shape:
            raise ValueError(f"pad takes whole states of shape {self.shape}, not {u.shape}")
        positions = np.arange(-ghosts, self.cells + ghosts)
        offsets = self.profile(positions) - self.mirror(self.profile(), positions)
        return self.mirror(u, positions) + offsets.astype(u.dtype)

    def mirror(self, u: Any, positions: NDArray[np.integer]) -> Any:
        """States at these cell numbers, continued as if the walls' values were 0."""
        signs = self.join(*(each.signs(positions, self.cells) for each in self.walls or ()))
        return u[..., mirrored(positions, self.cells)] * signs.astype(u.dtype)

    def profile(self, positions: NDArray[np.integer] | None = None) -> NDArray[np.float64]:
        """The simplest state that meets the walls' conditions."""
        x = self.x if positions is None else (positions + 0.5) * self.dx
        return self.join(*(each.profile(self.length)(x) for each in self.walls or ()))

    @property
    def mirror_period(self) -> int:
        """The cells after which mirrored states repeat."""
        alike = all(each.left.kind == each.right.kind for each in self.walls or ())
        return self.cells * (2 if alike else 4)

    def _centres(self) -> tuple[NDArray[np.float64], ...]:
        pairs = zip(self.sizes, self.spacings, strict=True)
        return np.meshgrid(*((np.arange(n) + 0.5) * width for n, width in pairs), indexing="ij")
