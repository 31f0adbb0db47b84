"""A periodic 1-D equation: its file, its length and its coefficients."""

import ast
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError, model_validator

from ..common.errors import InputError, explain, refuse_unknown, unknown
from ..common.user_code import UserCode
from ..equations import BUILT_IN

Discretisation = Literal["spectral", "finite-volume"]
PositiveFloat = Annotated[float, Field(gt=0, allow_inf_nan=False)]

FORM_FUNCTIONS: dict[Discretisation, str] = {
    "spectral": "spectral",
    "finite-volume": "finite_volume",
}


@dataclass(frozen=True)
class Declarations:
    """What an equation's file offers. It is read without running the file."""

    discretisations: tuple[Discretisation, ...]
    coefficients: dict[str, float]
    problem: dict[str, Any]


@cache
def read_declarations(code: UserCode) -> Declarations:
    forms = tuple(
        form
        for form, function in FORM_FUNCTIONS.items()
        if any(isinstance(node, ast.FunctionDef) for _, node in code.definitions(function))
    )
    if not forms:
        raise InputError(
            f"{code.file}: an equation needs a function `spectral` or `finite_volume`. Add one."
        )
    return Declarations(forms, _table(code, "COEFFICIENTS"), _table(code, "PROBLEM"))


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
    for name in ("COEFFICIENTS", "PROBLEM", *FORM_FUNCTIONS.values()):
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
    return (Path(__file__).parents[1] / "equations" / f"{name}.py").read_text(encoding="utf-8")


class Equation(BaseModel):
    """An equation on [0, length). Its coefficients are further fields, as in `model.json`."""

    model_config = ConfigDict(frozen=True, extra="allow")
    __pydantic_extra__: dict[str, FiniteFloat] = Field(init=False)

    name: str
    length: PositiveFloat
    source: str | None = Field(None, exclude_if=lambda source: source is None)
    """The text of a user's equation file. Built-in equations have none."""
    imports: dict[str, str] = Field({}, exclude_if=lambda imports: not imports)
    """The text of the files beside it that it imports."""

    @classmethod
    def named(cls, name: str, folder: Path = Path(), **values: Any) -> Self:
        """A built-in equation, or the one in the file `name`, with `length` and coefficients."""
        fields: dict[str, Any] = {"name": Path(name).stem.lower()}
        if name.endswith(".py"):
            code = UserCode.read(folder / Path(name).expanduser(), "equation")
            _check_declarations(code)
            fields |= {"source": code.source, "imports": code.imports}
        else:
            code = UserCode(name, _built_in_source(name.lower()))
        try:
            return cls(
                **fields, **{"length": read_declarations(code).problem.get("length")} | values
            )
        except ValidationError as error:
            raise InputError(explain(error)) from None

    @model_validator(mode="after")
    def _complete_coefficients(self) -> Self:
        if self.imports and self.source is None:  # They would run without being trusted.
            raise ValueError("imports: a built-in equation has none")
        defaults = self.declarations.coefficients
        refuse_unknown("coefficient", self.coefficients, defaults)
        for name, value in defaults.items():
            self.coefficients.setdefault(name, float(value))
        return self

    def __hash__(self) -> int:
        return hash((self.code, self.length, frozenset(self.coefficients.items())))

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
        offered = self.declarations.discretisations
        if discretisation not in offered:
            raise InputError(
                f"discretisation: {self.name} has no {discretisation} form. Use {offered[0]}."
            )
