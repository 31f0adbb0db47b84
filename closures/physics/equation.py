"""A periodic 1-D equation: its file, its length and its coefficients."""

import ast
import tokenize
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError, model_validator

from ..common.errors import InputError, explain, refuse_unknown, unknown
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
def read_declarations(source: str) -> Declarations:
    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise InputError(f"line {error.lineno} is not Python: {error.msg}. Fix it.") from None
    functions = {node.name for node in statements if isinstance(node, ast.FunctionDef)}
    forms = tuple(name for name, function in FORM_FUNCTIONS.items() if function in functions)
    if not forms:
        raise InputError("an equation needs a function `spectral` or `finite_volume`. Add one.")
    return Declarations(forms, _table(statements, "COEFFICIENTS"), _table(statements, "PROBLEM"))


def _table(statements: list[ast.stmt], name: str) -> dict[str, Any]:
    for node in statements:
        match node:
            case (
                ast.Assign(targets=[ast.Name(id=found)], value=value)
                | ast.AnnAssign(target=ast.Name(id=found), value=ast.expr() as value)
            ) if found == name:
                try:
                    return dict(ast.literal_eval(value))
                except (ValueError, TypeError):
                    raise InputError(
                        f"line {node.lineno}: {name} must be a dictionary of plain values, "
                        "because it is read without running the file. Write the numbers out."
                    ) from None
    return {}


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

    @classmethod
    def named(cls, name: str, folder: Path = Path(), **values: Any) -> Self:
        """A built-in equation, or the one in the file `name`, with `length` and coefficients."""
        source = _read_source(folder / Path(name).expanduser()) if name.endswith(".py") else None
        code = _built_in_source(name.lower()) if source is None else source
        try:
            length = read_declarations(code).problem.get("length")
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        try:
            return cls(name=Path(name).stem.lower(), source=source, **{"length": length} | values)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    @model_validator(mode="after")
    def _complete_coefficients(self) -> Self:
        defaults = self.declarations.coefficients
        refuse_unknown("coefficient", self.coefficients, defaults)
        for name, value in defaults.items():
            self.coefficients.setdefault(name, float(value))
        return self

    def __hash__(self) -> int:
        return hash((self.name, self.length, self.source, frozenset(self.coefficients.items())))

    @property
    def coefficients(self) -> dict[str, float]:
        return self.__pydantic_extra__

    @property
    def code(self) -> str:
        return _built_in_source(self.name) if self.source is None else self.source

    @property
    def declarations(self) -> Declarations:
        return read_declarations(self.code)

    def check_form(self, discretisation: Discretisation) -> None:
        offered = self.declarations.discretisations
        if discretisation not in offered:
            raise InputError(
                f"discretisation: {self.name} has no {discretisation} form. Use {offered[0]}."
            )


def _read_source(path: Path) -> str:
    try:
        # As Python reads it, so that a byte-order mark or CRLF does not change its identity.
        with tokenize.open(path) as stream:
            return stream.read()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the equation file's path.") from None
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{path}: Python cannot decode this file. Save it as UTF-8.") from None
