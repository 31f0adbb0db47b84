"""What the closures that see a cell's neighbours have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PositiveInt, model_validator

from ..problems.problem import Scales, unless
from .closure import Closure

if TYPE_CHECKING:
    from ..physics.grid import Grid


def _odd(width: int) -> int:
    if width % 2 == 0:
        raise ValueError(f"a centred kernel has odd width. Use {width + 1}.")
    return width


class StencilClosure(Closure):
    """The same function in every cell, of the `width` values along each axis around it."""

    width: Annotated[PositiveInt, AfterValidator(_odd)]
    fields: PositiveInt = unless(1)
    dimensions: Literal[0, 1, 2] = unless(1)
    strain: bool = unless(False)
    """Whether it also sees S_xx and S_xy, which depend on the vorticity everywhere."""
    high_pass: Annotated[float, Field(gt=0, lt=1)] | None = unless(None)
    """In 2-D, its term keeps only the modes beyond this share of the Nyquist wavenumber."""
    scales: Scales | None = unless(None)
    """It sees each field less its mean and over its spread, and its term is times the spread."""

    settings: ClassVar[tuple[str, ...]] = ("form", "width", "strain", "high_pass")

    @model_validator(mode="after")
    def _check_high_pass(self) -> Self:
        if self.high_pass and self.dimensions != 2:
            raise ValueError("high_pass: it is for two dimensions. Leave it out.")
        return self

    @abstractmethod
    def outputs(self, weights: Any, inputs: list[Any], grid: Grid) -> list[Any]:
        """For each component of `in_form`, each field's values."""

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many cells away an input may be."""

    def __call__(self, weights: Any, u: Any, grid: Grid) -> Any:
        return self.term(self.outputs(weights, self.inputs(u, grid), grid), grid)

    @property
    def input_count(self) -> int:
        return self.fields + 2 * self.strain

    @property
    def output_count(self) -> int:
        return self.fields * self.components(self.dimensions)

    def inputs(self, u: Any, grid: Grid) -> list[Any]:
        """Each field, and then the strain. Between walls they have `reach` ghost cells."""
        inputs = grid.split(u if grid.periodic else grid.pad(u, self.reach))
        ones = Scales(means=(0,) * self.fields, spreads=(1,) * self.fields)
        means, spreads = (list(each) for _, each in self.scales or ones)
        if self.strain:
            field = grid.fields.index(grid.variables.vorticity or "")
            inputs += grid.strain(inputs[field])
            means, spreads = [*means, 0, 0], [*spreads, *[spreads[field] / 2] * 2]
        if self.scales is None:
            return inputs
        return [(v - mean) / spread for v, mean, spread in zip(inputs, means, spreads, strict=True)]

    def term(self, outputs: list[Any], grid: Grid) -> Any:
        if self.scales:
            outputs = [v * self.scales.spreads[n % self.fields] for n, v in enumerate(outputs)]
        starts = range(0, len(outputs), self.fields)
        term = self.in_form([grid.join(*outputs[n : n + self.fields]) for n in starts], grid)
        return grid.apply(grid.high_pass(self.high_pass), term) if self.high_pass else term
