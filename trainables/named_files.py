"""The files that settings name: a model to start from, and a closure's code."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Protocol

from ..closures.common.errors import InputError
from ..closures.common.user_code import UserCode
from ..closures.models.model import Model


class Files(Protocol):
    """Finds what `start_from` and `closure` name."""

    def model(self, source: str) -> Model: ...

    def code(self, source: str) -> UserCode: ...


@dataclass
class LocalFiles:
    """Paths start at `folder`. It keeps what it has read."""

    folder: Path = Path()
    # Only a starting model's weights are used, never its code.
    load_model: Callable[[str], Model] = field(default=partial(Model.load, trust_code=True))
    models: dict[str, Model] = field(default_factory=dict)
    closures: dict[str, UserCode] = field(default_factory=dict)

    def model(self, source: str) -> Model:
        if source not in self.models:
            try:
                self.models[source] = self.load_model(within(self.folder, source))
            except InputError as error:
                raise InputError(f"start_from: {error}") from None
        return self.models[source]

    def code(self, source: str) -> UserCode:
        if source not in self.closures:
            self.closures[source] = UserCode.read(Path(within(self.folder, source)), "closure")
        return self.closures[source]


def within(folder: Path, path: str) -> str:
    """A path that starts at `folder`. A URI stays as it is."""
    return path if ":/" in path else str(folder / Path(path).expanduser())
