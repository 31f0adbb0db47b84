"""An equation: its file, its length, its boundary and its coefficients."""

import ast
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError, model_validator

from ..common.errors import InputError, explain, refuse_unknown, unknown
from ..common.user_code import UserCode
from ..equations import BUILT_IN
from .domain import Cells, Domain, Length, Variables, per_axis
from .walls import Walls, parse_boundary

Discretisation = Literal["spectral", "finite-volume", "ode"]

FORM_FUNCTIONS: dict[Discretisation, str] = {
    "spectral": "spectral",
    "finite-volume": "finite_volume",
    "ode": "ode",
}
FEWEST_CELLS = 4


@dataclass(frozen=True)
class Declarations:
    """What an equation's file offers. It is read without running the file."""

    discretisations: tuple[Discretisation, ...]
    coefficients: dict[str, float]
    problem: dict[str, Any]
    variables: Variables
    has_fine_model: bool
    has_own_filter: bool
    """Whether it defines `fine_to_coarse`."""

    @property
    def has_grid(self) -> bool:
        return self.discretisations != ("ode",)


@cache
def read_declarations(code: UserCode) -> Declarations:
    def defines(function: str) -> bool:
        return any(isinstance(node, ast.FunctionDef) for _, node in code.definitions(function))

    forms = [form for form, function in FORM_FUNCTIONS.items() if defines(function)]
    if not forms:
        raise InputError(
            f"{code.file}: an equation needs a function `spectral` or `finite_volume`, "
            "or `ode` if it has no grid. Add one."
        )
    on_a_grid = tuple(form for form in forms if form != "ode")
    variables = _variables(code)
    if variables.dimensions == (0 if on_a_grid else 2):
        raise InputError(
            f"{code.place('STATE')}: a grid has 1 or 2 dimensions, and `ode` has 0 or 1. "
            "Change dimensions."
        )
    tables = _table(code, "COEFFICIENTS"), _table(code, "PROBLEM")
    fine = defines("fine_model"), defines("fine_to_coarse")
    return Declarations(on_a_grid or ("ode",), *tables, variables, *fine)


def _variables(code: UserCode) -> Variables:
    """Files from before `STATE` had a meaning may use that name for something else."""
    text = " ".join(ast.unparse(node) for _, node in code.definitions("STATE"))
    if not any(key in text for key in ("field", "dimension")):
        return Variables()
    try:
        return Variables(**_table(code, "STATE"))
    except ValidationError as error:
        raise InputError(f"{code.place('STATE')}: STATE: {explain(error)}") from None


def _table(code: UserCode, name: str) -> dict[str, Any]:
    for file, node in code.definitions(name):
        match node:
            case (
                ast.Assign(targets=[ast.Name()], value=value)
                | ast.AnnAssign(target=ast.Name(), value=ast.expr() as value)
            ):
                try:
                    return dict(ast.literal_eval(value))
                except (ValueError, TypeError):
                    raise InputError(
                        f"{file}, line {node.lineno}: {name} must be a dictionary of plain values, "
                        "because it is read without running the file. Write the numbers out."
                    ) from None
    return {}


def _check_declarations(code: UserCode) -> None:
    """Refuses a file that would mean one thing when it is read, and another when it is run."""
    for name in ("COEFFICIENTS", "PROBLEM", "spectral", "finite_volume"):
        for number, (file, node) in enumerate(code.definitions(name)):
            match node:
                case ast.FunctionDef() if name.islower():
                    continue
                case ast.Assign(targets=[ast.Name()]) | ast.AnnAssign() if name.isupper():
                    if number == 0:
                        continue
            form = f"def {name}(...)" if name.islower() else f"{name} = {{...}}"
            raise InputError(
                f"{file}, line {node.lineno}: {name} is read without running the file. "
                f"Write it once, at the top level, as `{form}`."
            )
    declared = read_declarations(code)
    for name, value in declared.coefficients.items():
        file, node = code.definitions("COEFFICIENTS")[0]
        place = f"{file}, line {node.lineno}: the coefficient {name!r}"
        try:
            float(value)
        except (TypeError, ValueError):
            raise InputError(f"{place} is {value!r:.60}. Give a number.") from None
        if name in Equation.model_fields or not isinstance(name, str):
            raise InputError(f"{place} has a name that cannot be stored. Rename it.")
        if declared.problem.get(name, value) != value:
            raise InputError(f"{place} has another value in PROBLEM. Remove it there.")


@cache
def _built_in_source(name: str) -> str:
    if name not in BUILT_IN:
        raise InputError(f"{unknown('equation', name, BUILT_IN)} Or name a .py file of your own.")
    file = Path(__file__).parents[1] / "equations" / f"{name.replace('-', '_')}.py"
    return file.read_text(encoding="utf-8")


class Equation(BaseModel):
    """An equation on [0, length) along each axis. Its coefficients are further fields."""

    model_config = ConfigDict(frozen=True, extra="allow")
    __pydantic_extra__: dict[str, FiniteFloat] = Field(init=False)

    name: str
    length: Length | None = Field(None, exclude_if=lambda length: length is None)
    """None for a system of ODEs."""
    boundary: tuple[Walls, ...] | None = Field(None, exclude_if=lambda walls: walls is None)
    """Each field's walls. None is periodic."""
    source: str | None = Field(None, exclude_if=lambda source: source is None)
    """The text of a user's equation file. Built-in equations have none."""
    imports: dict[str, str] = Field({}, exclude_if=lambda imports: not imports)
    """The text of the files beside it that it imports."""

    @classmethod
    def named(cls, name: str, folder: Path = Path(), **values: Any) -> Self:
        """A built-in equation, or the one in the file `name`, with values for its fields."""
        fields: dict[str, Any] = {"name": Path(name).stem.lower()}
        if name.endswith(".py"):
            code = UserCode.read(folder / Path(name).expanduser(), "equation")
            _check_declarations(code)
            fields |= {"source": code.source, "imports": code.imports}
        else:
            code = UserCode(name, _built_in_source(name.lower()))
        declared = read_declarations(code)
        values = {key: declared.problem.get(key) for key in ("length", "boundary")} | values
        try:
            values["boundary"] = parse_boundary(values["boundary"], declared.variables.fields)
            return cls(**fields, **values | ({} if declared.has_grid else {"length": None}))
        except ValidationError as error:
            raise InputError(explain(error)) from None
        except ValueError as error:
            raise InputError(str(error)) from None

    @model_validator(mode="after")
    def _complete_coefficients(self) -> Self:
        if self.imports and self.source is None:  # They would run without being trusted.
            raise ValueError("imports: a built-in equation has none")
        defaults = self.declarations.coefficients
        refuse_unknown("coefficient", self.coefficients, defaults)
        for name, value in defaults.items():
            self.coefficients.setdefault(name, float(value))
        return self

    @model_validator(mode="after")
    def _check_domain(self) -> Self:
        declared = self.declarations
        if declared.has_grid and self.length is None:
            raise ValueError("length is missing. Give the domain's length.")
        if not declared.has_grid and self.length is not None:
            raise ValueError(f"length: {self.name} has no grid. Leave it out.")
        self.along_axes("length", self.length)
        if self.boundary is None:
            return self
        if declared.variables.dimensions != 1 or "finite-volume" not in declared.discretisations:
            raise ValueError(
                f"boundary: walls need a 1-D equation on finite volumes, which {self.name} is "
                "not. Use periodic."
            )
        if len(self.boundary) != len(declared.variables.fields):
            raise ValueError("boundary: give each field its walls")
        return self

    def __hash__(self) -> int:
        return hash((self.code, self.length, self.boundary, frozenset(self.coefficients.items())))

    def domain(self, cells: Cells, key: str = "cells") -> Domain:
        """Raises InputError, about `key`, if the equation cannot be solved on these cells."""
        declared, sizes = self.declarations, self.along_axes(key, cells)
        if declared.has_grid and min(sizes) < FEWEST_CELLS and key == "cells":
            raise InputError(f"{key}: a grid needs at least {FEWEST_CELLS}. Give more.")
        length = self.length and self.along_axes("length", self.length)
        if len(sizes) == 1:
            return Domain(self.length, sizes[0], declared.variables, self.boundary)
        return Domain(length, sizes, declared.variables)

    def along_axes(self, key: str, value: Any) -> tuple[Any, ...]:
        dimensions = self.declarations.variables.dimensions
        values = per_axis(value, dimensions)
        if len(values) != dimensions:
            raise InputError(
                f"{key}: {list(values)} is for {len(values)} dimensions, and {self.name} has "
                f"{dimensions}. Give one number, or one for each axis."
            )
        return values

    @property
    def discretisations(self) -> tuple[Discretisation, ...]:
        """The default comes first."""
        return ("finite-volume",) if self.boundary else self.declarations.discretisations

    @property
    def coefficients(self) -> dict[str, float]:
        return self.__pydantic_extra__

    @property
    def code(self) -> UserCode:
        source = _built_in_source(self.name) if self.source is None else self.source
        return UserCode(f"{self.name}.py", source, self.imports)

    @property
    def declarations(self) -> Declarations:
        return read_declarations(self.code)

    def check_form(self, discretisation: Discretisation) -> None:
        if discretisation not in self.discretisations:
            raise InputError(
                f"discretisation: {self.name} has no {discretisation} form"
                f"{' between walls' * bool(self.boundary)}. Use {self.discretisations[0]}."
            )
