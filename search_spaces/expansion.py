"""A study file's space, checked and expanded into distinct settings."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..closures.common.errors import InputError
from ..closures.common.files import digest
from ..closures.problems.problem import Problem
from ..trainables.config import nested
from ..trainables.defaults import resolve
from ..trainables.named_files import LocalFiles
from ..trainables.settings import Settings
from .document import Document
from .plan import Plan, StartingModel
from .schema import TRIAL_LIMIT, StudyFile
from .space import Block, Point, parse_space


@dataclass
class Expansion:
    file: StudyFile
    problem: Problem
    document: Document
    files: LocalFiles

    def plan(self) -> Plan:
        listed, drawn = self._blocks()
        self._check_size(listed)
        probed = [self._resolve(b, point) for b in listed + drawn for point in b.probes()]
        grid = [self._resolve(block, point) for block in listed for point in block.grid()]
        settings = sorted([*self._baselines(probed), *grid], key=lambda s: s.method != "none")
        starts = {
            source: StartingModel(card=model.card, weights=model.weights.tolist())
            for source, model in self.files.models.items()
        }
        return Plan(
            name=self.file.name,
            problem=self.problem,
            seeds=self.file.seeds,
            settings=_distinct(settings),
            search=self.file.search,
            blocks=tuple(block.model_copy(update={"ignored": {}}) for block in drawn),
            starts=starts if drawn else {},
            closures=self.files.closures if drawn else {},
            resources=self.file.resources,
            checkpoint_seconds=self.file.checkpoint_seconds,
        )

    def _blocks(self) -> tuple[list[Block], list[Block]]:
        """Those that run as a grid, and those that a search draws from."""
        try:
            blocks = parse_space(self.file.train, self.file.space)
        except InputError as error:
            raise InputError(f"{self.document.place(str(error).split(':')[0])}: {error}") from None
        listed, drawn = [], []
        for block in blocks:
            if not (self.file.search.is_grid or block.is_baseline):
                drawn.append(block)
                continue
            listed.append(block)
            for name in (name for name, axis in block.axes.items() if axis.ranges):
                raise self._error(
                    block,
                    f"{name}: only a search draws from a range, and never for a baseline. "
                    "List the values, or add `search: {algorithm: tpe, trials: 40}`.",
                )
        if not (drawn or self.file.search.is_grid):
            raise InputError(
                f"{self.document.place('space')}: space: there are only baselines, so nothing to "
                "search. Add a method, or remove `search`."
            )
        return listed, drawn

    def _check_size(self, listed: list[Block]) -> None:
        seeds, search = len(self.file.seeds), self.file.search
        trials = sum(block.size * (1 if block.is_baseline else seeds) for block in listed)
        trials += (search.trials or 0) * seeds
        if trials > TRIAL_LIMIT:
            remedy = "List fewer values, or use `search: {algorithm: tpe, trials: 100}`."
            raise InputError(
                f"{self.document.place('space' if search.is_grid else 'search')}: the study has "
                f"{trials:,} trials, over the limit of {TRIAL_LIMIT:,}. "
                f"{remedy if search.is_grid else 'Lower search.trials or seeds.'}"
            )

    def _baselines(self, probed: list[Settings]) -> list[Settings]:
        """An unrefined one for each discretisation in use, unless the space lists its own."""
        used = dict.fromkeys(settings.discretisation for settings in probed)
        listed = {s.discretisation for s in probed if s.method == "none" and not s.refine}
        given: dict[str, Any] = {"method": "none"}
        if type(self.file.train.get("substeps")) in (int, float):
            given["substeps"] = self.file.train["substeps"]
        return [
            self._resolve(Block(place="train", axes={}), given | {"discretisation": name})
            for name in used
            if name not in listed
        ]

    def _resolve(self, block: Block, point: Point) -> Settings:
        try:
            return resolve(nested(point), self.problem, self.files)
        except InputError as error:
            raise self._error(block, str(error)) from None

    def _error(self, block: Block, message: str) -> InputError:
        """Places a message, most of which start with their setting."""
        found = re.match(r"(?:stage (\d+): )?(?:unknown )?([\w.]*)", message)
        assert found
        paths = [f"{block.place}.{found[2]}", f"train.{found[2]}"]
        if found[1]:
            paths.insert(0, f"{block.place}.stages.{int(found[1]) - 1}.{found[2]}")
        overridden = [path for path in paths if path in self.document.overridden]
        return InputError(f"{self.document.place(*overridden, *paths)}: {message}")


def _distinct(settings: Iterable[Settings]) -> tuple[Settings, ...]:
    return tuple({digest(each.identity()): each for each in settings}.values())
