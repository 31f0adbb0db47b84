"""What a user can tell an import. Whatever is None is worked out from the files."""

from typing import Any, Literal, Self

from pydantic import Field, FiniteFloat, NonNegativeInt, PositiveInt, ValidationError

from ...common.errors import InputError, explain, unknown
from ...physics.equation import PositiveFloat
from ...problems.problem import Frozen, Metric


class Options(Frozen):
    """`docs/data.md` explains each, under the name of its flag."""

    cells: int = Field(ge=4)
    variable: str | None = None
    derivative: str | None = None
    axes: str | None = None
    channel: NonNegativeInt | None = None
    x: str | None = None
    t: str | None = None
    length: PositiveFloat | None = None
    dt: PositiveFloat | None = None
    endpoint: Literal["repeated", "distinct"] | None = None
    coefficients: dict[str, FiniteFloat] = {}
    substeps: PositiveInt | None = None
    split: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (70, 15, 15)
    split_by: Literal["trajectory", "time"] | None = None
    metric: Metric | None = None
    horizon: PositiveInt | None = None
    stride: PositiveInt | None = None
    lyapunov_exponent: PositiveFloat | Literal["estimate", "none"] | None = None

    @classmethod
    def parse(cls, given: dict[str, Any]) -> Self:
        for name in given.keys() - cls.model_fields.keys():
            raise unknown("option", name, list(cls.model_fields))
        try:
            return cls(**{name: value for name, value in given.items() if value is not None})
        except ValidationError as error:
            name = str(error.errors()[0]["loc"][0])
            rule = _RULES.get(name) or explain(error).partition(": ")[2]
            flag = name.replace("_", "-").replace("coefficients", "coefficient")
            raise InputError(f"--{flag}: {rule}.") from None


_RULES = {
    "split": "must be three positive shares, for training, validation and test, such as 70,15,15",
    "lyapunov_exponent": "must be a positive number, `estimate` or `none`",
}
