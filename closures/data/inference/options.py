"""What a user can tell an import. Whatever is None is worked out from the files."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError

from ...common.errors import InputError, explain, unknown
from ...common.limits import LIMITS
from ...problems.problem import Frozen, Metric

# Products and ratios of a few such numbers stay finite.
Scale = Annotated[float, Field(ge=1e-30, le=1e30)]


class Options(Frozen):
    """`docs/data.md` explains each, under the name of its flag."""

    cells: int = Field(ge=4, le=LIMITS["cells"].most)
    variable: str | None = None
    derivative: str | None = None
    axes: str | None = None
    channel: int | None = Field(None, ge=0, le=10**6)
    x: str | None = None
    t: str | None = None
    length: Scale | None = None
    dt: Scale | None = None
    endpoint: Literal["repeated", "distinct"] | None = None
    coefficients: dict[str, Annotated[float, Field(ge=-1e30, le=1e30)]] = {}
    substeps: int | None = Field(None, ge=1, le=LIMITS["substeps"].most)
    split: tuple[Scale, Scale, Scale] = (70, 15, 15)
    split_by: Literal["trajectory", "time"] | None = None
    metric: Metric | None = None
    horizon: int | None = Field(None, ge=1, le=10**8)
    stride: int | None = Field(None, ge=1, le=LIMITS["stride"].most)
    lyapunov_exponent: Scale | Literal["estimate", "none"] | None = None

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


_SCALE = "must be a number from 1e-30 to 1e30"
_RULES = {
    "length": _SCALE,
    "dt": _SCALE,
    "coefficients": "must be a number from -1e30 to 1e30",
    "split": "must be three positive shares, for training, validation and test, such as 70,15,15",
    "lyapunov_exponent": f"{_SCALE}, `estimate` or `none`",
}
