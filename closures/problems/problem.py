"""A problem: an equation on a coarse grid, the data to learn from, and how to score a model."""

import math
from typing import Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    NonNegativeInt,
    PositiveInt,
    model_validator,
)

from ..common.files import Location, digest
from ..physics.domain import Cells, Domain, PositiveFloat, axes_text
from ..physics.equation import Equation
from ..physics.filters import Filter

Split = Literal["train", "validation", "test"]
SPLITS: tuple[Split, ...] = get_args(Split)
Metric = Literal["rmse", "vpt", "correlation"]
"""All but `rmse` are the time for which a roll-out stays valid."""
ClosureForm = Literal["flux", "source"]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def unless(default: Any) -> Any:
    """A field that is stored only if it is not `default`, so that earlier releases can read it."""
    return Field(default, exclude_if=lambda value: value == default)


class Scales(Frozen):
    """Each field's mean and standard deviation in the training data."""

    means: tuple[FiniteFloat, ...]
    spreads: tuple[PositiveFloat, ...]


class Size(Frozen):
    trajectories: PositiveInt
    snapshots: int = Field(ge=2)


class Recipe(Frozen):
    """How a data set is generated on the fine grid."""

    fine_cells: Cells
    fine_substeps: PositiveInt | None = None
    """Fine steps a snapshot. None refines them until the solution has converged."""
    transient: NonNegativeInt = 0
    """Snapshots that are computed but not kept."""
    coarse_transient: NonNegativeInt = unless(0)
    """The first of those, which the coarse equation may solve."""
    seed: NonNegativeInt = 0


class Problem(Frozen):
    """A data set's description, which its Parquet file also carries, and its score."""

    equation: Equation
    cells: Cells
    filter: Filter = unless("cell-mean")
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
    long_runs: PositiveInt = unless(8)
    long_run_steps: PositiveInt | None = unless(None)
    """None is 20 horizons."""
    form: ClosureForm = unless("flux")
    """That of a closure whose settings name none."""
    scales: Scales | None = unless(None)
    """None until the data exist, and for one field on a periodic 1-D grid."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.recipe is None) == (self.content is None):
            raise ValueError("a problem has either a recipe or imported content")
        domain = self.domain
        if self.filter != "cell-mean" and not (domain.periodic and domain.has_grid):
            raise ValueError(f"filter: {self.filter} needs a periodic grid. Use cell-mean.")
        if self.recipe:
            self._check_recipe(self.recipe)
        if min(self.snapshots(split) for split in SPLITS) < 2:
            raise ValueError(f"transient: {self.skip} leaves under two snapshots. Lower it.")
        longest = min(self.snapshots("validation"), self.snapshots("test")) - 1
        if self.horizon > longest:
            raise ValueError(
                f"horizon: {self.horizon} steps do not fit the validation and test data. "
                f"Give {longest} or fewer."
            )
        return self

    def _check_recipe(self, recipe: Recipe) -> None:
        fine = self.equation.domain(recipe.fine_cells, "fine_cells")
        own_filter = self.equation.declarations.has_own_filter
        if recipe.coarse_transient > (0 if own_filter else recipe.transient):
            raise ValueError(
                "coarse_transient: it is a part of the transient, and the fine state must follow "
                "from the coarse one. Lower it."
            )
        for points, cells in zip(fine.sizes, self.domain.sizes, strict=True):
            divides = points % cells == 0 or (self.filter != "cell-mean" and points > cells)
            if not (divides or own_filter):
                raise ValueError(
                    f"fine_cells ({axes_text(recipe.fine_cells)}) must be a multiple of cells "
                    f"({axes_text(self.cells)}). Change one of them."
                )

    @property
    def domain(self) -> Domain:
        return self.equation.domain(self.cells)

    @property
    def has_exponent(self) -> bool:
        return self.lyapunov_estimated or self.lyapunov_exponent is not None

    @property
    def chaotic(self) -> bool:
        """Whether its statistics are steady, while its trajectories part."""
        return self.has_exponent or self.higher_is_better

    @property
    def awaits_scales(self) -> bool:
        return self.scales is None and not self.domain.is_periodic_scalar

    @property
    def spreads(self) -> tuple[float, ...]:
        """What each field is divided by in losses and scores. One field keeps its own unit."""
        if len(self.domain.fields) == 1:
            return (1.0,)
        assert self.scales, "the data's scales have not been copied to the problem"
        return self.scales.spreads

    @property
    def long_run_length(self) -> int:
        return self.long_run_steps or 20 * self.horizon

    @property
    def awaits_exponent(self) -> bool:
        return self.lyapunov_estimated and self.lyapunov_exponent is None

    @property
    def time_unit(self) -> float:
        """The Lyapunov time, or 1 where there is none."""
        return self.lyapunov_time or 1 / (self.lyapunov_exponent or 1)

    @property
    def higher_is_better(self) -> bool:
        return self.metric != "rmse"

    @property
    def ceiling(self) -> float:
        """The longest valid time that can be measured."""
        return self.horizon * self.dt / self.time_unit

    def is_at_ceiling(self, score: float | None) -> bool:
        """Whether this is the score of roll-outs that all lasted to the horizon: a lower bound."""
        return self.higher_is_better and score is not None and math.isclose(score, self.ceiling)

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
        fields = {"equation", "cells", "filter", "dt", *SPLITS, "recipe", "content"}
        recipe = self.model_dump(mode="json", include=fields, exclude_defaults=True)
        usual = self.equation.declarations.problem.get("stable_substeps", 1)
        if self.recipe and self.recipe.coarse_transient and self.stable_substeps != usual:
            recipe["stable_substeps"] = self.stable_substeps  # That transient is solved with them.
        return digest(recipe)

    @property
    def identity(self) -> str:
        """A hash of the data and the score. Trials are comparable only if they share it."""
        fields = {"skip", "metric", "horizon", "stride", "lyapunov_time", "lyapunov_estimated"}
        fields |= {"long_runs", "long_run_steps"}
        if not self.lyapunov_estimated:
            fields.add("lyapunov_exponent")
        return digest([self.fingerprint, self.model_dump(include=fields, exclude_defaults=True)])

    @property
    def format(self) -> int:
        """The oldest that holds this problem's data set."""
        newer = (
            not self.domain.is_periodic_scalar
            or (self.higher_is_better and not (self.metric == "vpt" and self.has_exponent))
            or (self.filter, self.long_runs, self.long_run_steps) != ("cell-mean", 8, None)
            or (self.recipe and self.recipe.coarse_transient)
            or self.equation.declarations.has_fine_model
            or self.equation.declarations.has_own_filter
        )
        if newer:
            return 3
        return 1 if self.form == "flux" and not self.equation.imports else 2

    def data_path(self, storage: Location) -> Location:
        return storage / "data" / f"{self.fingerprint}.parquet"
