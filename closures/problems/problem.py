"""A problem: an equation on a coarse grid, the data to learn from, and how to score a model."""

import math
from typing import Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, model_validator

from ..common.files import Location, digest
from ..physics.equation import Equation, PositiveFloat

Split = Literal["train", "validation", "test"]
SPLITS: tuple[Split, ...] = get_args(Split)
Metric = Literal["rmse", "vpt"]
ClosureForm = Literal["flux", "source"]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Size(Frozen):
    trajectories: PositiveInt
    snapshots: int = Field(ge=2)


class Recipe(Frozen):
    """How a data set is generated on the fine grid."""

    fine_cells: PositiveInt
    fine_substeps: PositiveInt | None = None
    """Fine steps a snapshot. None refines them until the solution has converged."""
    transient: NonNegativeInt = 0
    """Snapshots that are computed but not kept."""
    seed: NonNegativeInt = 0


class Problem(Frozen):
    """A data set's description, which its Parquet file also carries, and its score."""

    equation: Equation
    cells: int = Field(ge=4)
    dt: PositiveFloat
    train: Size
    validation: Size
    test: Size

    recipe: Recipe | None = None
    content: str | None = None
    """A hash of an imported set's values. Generated sets have a `recipe` instead."""
    split_by: Literal["trajectory", "time"] = "trajectory"
    derivatives_estimated: bool = False
    stable_substeps: PositiveInt = 1
    """The fewest fixed steps a snapshot at which the coarse solver is stable."""
    skip: NonNegativeInt = 0
    """Stored snapshots at the start of each source trajectory that are not used."""

    metric: Metric = "rmse"
    horizon: PositiveInt
    """Steps in a scored roll-out."""
    stride: PositiveInt | None = None
    """Snapshots between the starts of scored roll-outs. None takes each trajectory's first."""
    lyapunov_exponent: PositiveFloat | None = None
    lyapunov_time: PositiveFloat | None = None
    """The unit of VPT, where it is not exactly 1 / `lyapunov_exponent`."""
    lyapunov_estimated: bool = False
    """If so, a generated set's `lyapunov_exponent` is None until its data exist."""
    form: ClosureForm = Field("flux", exclude_if=lambda form: form == "flux")
    """That of a closure whose settings name none."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.recipe is None) == (self.content is None):
            raise ValueError("a problem has either a recipe or imported content")
        if self.recipe and self.recipe.fine_cells % self.cells:
            raise ValueError(
                f"fine_cells ({self.recipe.fine_cells}) must be a multiple of cells "
                f"({self.cells}). Change one of them."
            )
        if min(self.snapshots(split) for split in SPLITS) < 2:
            raise ValueError(f"transient: {self.skip} leaves under two snapshots. Lower it.")
        longest = min(self.snapshots("validation"), self.snapshots("test")) - 1
        if self.horizon > longest:
            raise ValueError(
                f"horizon: {self.horizon} steps do not fit the validation and test data. "
                f"Give {longest} or fewer."
            )
        if self.metric == "vpt" and not self.chaotic:
            raise ValueError(
                "metric: vpt is measured in Lyapunov times. "
                "Set lyapunov_exponent to a number or to `estimate`, or use metric: rmse."
            )
        return self

    @property
    def chaotic(self) -> bool:
        return self.lyapunov_estimated or self.lyapunov_exponent is not None

    @property
    def awaits_exponent(self) -> bool:
        return self.lyapunov_estimated and self.lyapunov_exponent is None

    @property
    def time_unit(self) -> float:
        """The Lyapunov time, or 1 where there is none."""
        return self.lyapunov_time or 1 / (self.lyapunov_exponent or 1)

    @property
    def higher_is_better(self) -> bool:
        return self.metric == "vpt"

    @property
    def ceiling(self) -> float:
        """The largest VPT that can be measured."""
        return self.horizon * self.dt / self.time_unit

    def is_at_ceiling(self, score: float | None) -> bool:
        """Whether this is the VPT of roll-outs that all lasted to the horizon: a lower bound."""
        return self.metric == "vpt" and score is not None and math.isclose(score, self.ceiling)

    def size(self, split: Split) -> Size:
        """The split as it is stored."""
        return {"train": self.train, "validation": self.validation, "test": self.test}[split]

    def snapshots(self, split: Split) -> int:
        """Usable snapshots in each of the split's trajectories."""
        starts_the_source = split == "train" or self.split_by == "trajectory"
        return self.size(split).snapshots - (self.skip if starts_the_source else 0)

    @property
    def fingerprint(self) -> str:
        """The data's identity: a generated set's recipe, or an imported one's content."""
        fields = {"equation", "cells", "dt", *SPLITS, "recipe", "content"}
        return digest(self.model_dump(mode="json", include=fields, exclude_defaults=True))

    @property
    def identity(self) -> str:
        """A hash of the data and the score. Trials are comparable only if they share it."""
        fields = {"skip", "metric", "horizon", "stride", "lyapunov_time", "lyapunov_estimated"}
        if not self.lyapunov_estimated:
            fields.add("lyapunov_exponent")
        return digest([self.fingerprint, self.model_dump(include=fields, exclude_defaults=True)])

    @property
    def format(self) -> int:
        """The oldest that holds this problem's data set."""
        return 1 if self.form == "flux" and not self.equation.imports else 2

    def data_path(self, storage: Location) -> Location:
        return storage / "data" / f"{self.fingerprint}.parquet"
