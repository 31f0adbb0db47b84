"""A model's card: everything about it but its weights."""

from typing import Literal, Self

from pydantic import Field, PositiveInt, model_validator

from ..architectures.cnn import Network
from ..architectures.kinds import AnyClosure
from ..architectures.user_module import UserModule
from ..physics.equation import Discretisation, Equation, PositiveFloat
from ..problems.problem import Frozen


class Solver(Frozen):
    name: Literal["tsit5", "etdrk4"]
    substeps: PositiveInt


class ModelCard(Frozen):
    equation: Equation
    cells: int = Field(ge=4)
    dt: PositiveFloat
    discretisation: Discretisation
    solver: Solver
    network: AnyClosure | None
    """The closure. None is a baseline."""
    physics: bool = Field(True, exclude_if=bool)
    """False drops f, which leaves a pure neural ODE."""
    refine: PositiveInt = Field(1, exclude_if=lambda refine: refine == 1)
    """A baseline may solve on so many times the `cells` that it takes and gives."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.equation.check_form(self.discretisation)
        if self.network and self.refine > 1:
            raise ValueError("refine: only a model without a closure solves on a finer grid")
        return self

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
        closure = self.network
        papers = closure is None or (isinstance(closure, Network) and closure.form == "flux")
        return 1 if papers and self.refine == 1 and not self.equation.imports else 2
