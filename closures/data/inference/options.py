"""What a user can tell an import. Whatever is None is worked out from the files."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError

from ...common.errors import InputError, explain, unknown
from ...common.limits import LIMITS
from ...physics.domain import Domain
from ...physics.filters import Filter
from ...problems.problem import Frozen, Metric


def _listed(given: Any) -> Any:
    """One value, several, or text such as `64,32` or `64x32`."""
    return re.split(r"\s*[,x×]\s*", given) if isinstance(given, str) else np.ravel(given).tolist()


def _joined(given: Any) -> Any:
    """Names stay as one text, because only the file shows whether a comma is part of a name."""
    return ",".join(map(str, given)) if isinstance(given, list | tuple) else given


_Several = BeforeValidator(_listed)
Names = Annotated[str, BeforeValidator(_joined)]
# Products and ratios of a few such numbers stay finite.
Scale = Annotated[float, Field(ge=1e-30, le=1e30)]
_CellCount = Annotated[int, Field(ge=4, le=LIMITS["cells"].most)]
_Channel = Annotated[int, Field(ge=0, le=10**6)]


class Options(Frozen):
    """`docs/data.md` explains each, under the name of its flag."""

    cells: Annotated[tuple[_CellCount, ...], _Several] = ()
    filter: Filter | None = None
    variable: Names | None = None
    derivative: Names | None = None
    axes: str | None = None
    channel: Annotated[tuple[_Channel, ...], _Several] = ()
    x: str | None = None
    y: str | None = None
    t: str | None = None
    length: Annotated[tuple[Scale, ...], _Several] = ()
    dt: Scale | None = None
    endpoint: Annotated[tuple[Literal["repeated", "distinct"], ...], _Several] = ()
    points: Literal["centres", "nodes"] | None = None
    boundary: Any = None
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

    def along(self, name: str, letter: str) -> Any:
        """The value of `cells`, `length` or `endpoint` for a space axis. One holds for both."""
        values = getattr(self, name) or (None,)
        return values[min("xy".index(letter), len(values) - 1)]

    def coarse_cells(self, points: Any) -> Any:
        """A number, or one for each axis. A system of ODEs keeps the file's `points`."""
        return self.cells[0] if len(set(self.cells)) == 1 else self.cells or points

    def check(self, domain: Domain) -> None:
        """Refuses what makes no sense for states of this kind."""
        for name in ("cells", "length", "endpoint"):
            if (count := len(getattr(self, name))) > domain.dimensions:
                remedy = "Give one." if domain.dimensions == 1 else "Give one, or two for x and y."
                raise InputError(
                    f"--{name} has {count} value(s), and the equation has {domain.dimensions} "
                    f"space dimension(s). {remedy if domain.dimensions else 'Leave it out.'}"
                )
        if self.y and domain.dimensions < 2:
            raise InputError("--y: the equation is not two-dimensional. Leave it out.")
        if not domain.has_grid:
            for name in filter(vars(self).get, ("length", "endpoint", "points", "filter", "x")):
                raise InputError(f"--{name}: a system of ODEs has no grid. Leave it out.")
        elif not self.cells:
            raise InputError("--cells is missing. Give the cells of the coarse grid.")
        if not domain.periodic and self.endpoint:
            raise InputError("--endpoint is for periodic data. Between walls, give --points.")
        if not domain.periodic and self.filter not in (None, "cell-mean"):
            raise InputError(f"--filter: {self.filter} needs a periodic grid. Use cell-mean.")
        if len(set(self.channel)) < len(self.channel):
            raise InputError("--channel: a channel is named twice. Give each field its own.")


_SCALE = "must be a number from 1e-30 to 1e30"
_RULES = {
    "length": _SCALE,
    "dt": _SCALE,
    "coefficients": "must be a number from -1e30 to 1e30",
    "split": "must be three positive shares, for training, validation and test, such as 70,15,15",
    "lyapunov_exponent": f"{_SCALE}, `estimate` or `none`",
}
