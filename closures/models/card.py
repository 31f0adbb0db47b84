"""A model's card: everything about it but its weights."""

from typing import Literal, Self

from pydantic import Field, PositiveInt, model_validator

from ..architectures.cnn import Network
from ..architectures.kinds import AnyClosure
from ..architectures.stencil import StencilClosure
from ..architectures.user_module import UserModule
from ..physics.domain import Cells, Domain, PositiveFloat
from ..physics.equation import Discretisation, Equation
from ..physics.filters import Filter, Values, coarsen, lift
from ..problems.problem import Frozen, unless


class Solver(Frozen):
    name: Literal["tsit5", "etdrk4"]
    substeps: PositiveInt


class ModelCard(Frozen):
    equation: Equation
    cells: Cells
    dt: PositiveFloat
    discretisation: Discretisation
    solver: Solver
    network: AnyClosure | None
    """The closure. None is a baseline."""
    physics: bool = Field(True, exclude_if=bool)
    """False drops f, which leaves a pure neural ODE."""
    refine: PositiveInt = Field(1, exclude_if=lambda refine: refine == 1)
    """A baseline may solve on so many times the `cells` that it takes and gives."""
    filter: Filter = unless("cell-mean")
    """How it comes from that finer grid to `cells`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.equation.check_form(self.discretisation)
        if self.network and self.refine > 1:
            raise ValueError("refine: only a model without a closure solves on a finer grid")
        domain = self.domain
        if isinstance(closure := self.network, StencilClosure):
            scaled = len(closure.scales.spreads) if closure.scales else closure.fields
            fields = {closure.fields, scaled, len(domain.fields)}
            if len(fields) > 1 or closure.dimensions != domain.dimensions:
                raise ValueError(
                    "network: it is for other fields or dimensions than the equation's"
                )
        return self

    @property
    def domain(self) -> Domain:
        """That of the states which the model takes and gives."""
        return self.equation.domain(self.cells)

    def to_solver_grid(self, u: Values) -> Values:
        return lift(u, self.domain, self.refine, self.filter)

    def from_solver_grid(self, u: Values) -> Values:
        return u if self.refine == 1 else coarsen(u, self.domain, self.filter)

    @property
    def code_flags(self) -> dict[str, bool]:
        """Which parts are a user's Python code, under the keys that MLflow shows."""
        return {
            "carries_equation_code": self.equation.source is not None,
            "carries_closure_code": isinstance(self.network, UserModule),
        }

    @property
    def carried_code(self) -> str | None:
        """What a user's Python code in this model is for, if it has any."""
        parts = [f"the equation {self.equation.name!r}"] if self.equation.source is not None else []
        if isinstance(self.network, UserModule):
            parts.append(f"the closure {self.network.file!r}")
        return " and ".join(parts) or None

    @property
    def format(self) -> int:
        """The oldest that holds this model, so that as many releases as can will open it."""
        if not self.domain.is_periodic_scalar or self.filter != "cell-mean":
            return 3
        closure = self.network
        papers = closure is None or (isinstance(closure, Network) and closure.form == "flux")
        return 1 if papers and self.refine == 1 and not self.equation.imports else 2
