"""All that a trial needs to go on exactly as if it had never stopped."""

import io
import json
import math
import zipfile
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ...closures.common.files import FORMAT, NUMERICS_VERSION, Location, parse_json, publish
from ..optimisers.optimiser import OptimiserState, Vector
from ..results.record import LATEST, PREVIOUS


@dataclass(frozen=True)
class Candidate:
    """Weights that may become the trial's model, with their validation score."""

    epoch: int
    weights: Vector
    score: float
    error: float = math.inf
    """The RMSE, if every roll-out was still valid at the horizon, where scores tie."""


@dataclass
class Checkpoint:
    weights: Vector
    optimiser: OptimiserState = field(default_factory=list)
    best: Candidate | None = None
    """The best of this stage's regular validations."""
    kept: dict[int, Vector] = field(default_factory=dict)
    """The model as it stood at each epoch of `score_at`."""
    losses: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    validations: dict[int, float] = field(default_factory=dict)
    windows: list[int] = field(default_factory=list)
    """Each epoch's N_t where `n_t: auto` chose it, and otherwise 0."""
    numerics: int = NUMERICS_VERSION
    processors: set[str] = field(default_factory=set)
    """The CPUs that spent the `seconds`."""
    warning: str | None = None

    @property
    def epoch(self) -> int:
        return len(self.losses)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.weights).all())

    def save(self, folder: Location) -> None:
        """Keeps the one before, in case this one is damaged later."""
        header: dict[str, Any] = {"format": FORMAT, "numerics": self.numerics, "best_epoch": None}
        header |= {"processors": sorted(self.processors), "warning": self.warning}
        arrays = {
            "weights": self.weights,
            "losses": np.array(self.losses),
            "seconds": np.array(self.seconds),
            "windows": np.array(self.windows, int),
            "validations": np.array(list(self.validations.items())).reshape(-1, 2),
            **{f"optimiser_{i}": np.asarray(array) for i, array in enumerate(self.optimiser)},
            **{f"kept_{epoch}": weights for epoch, weights in self.kept.items()},
        }
        if self.best:
            header["best_epoch"], arrays["best_weights"] = self.best.epoch, self.best.weights
            arrays["best_error"] = np.array(self.best.error)
        archive = io.BytesIO()
        np.savez(archive, allow_pickle=False, header=np.array(json.dumps(header)), **arrays)
        if (earlier := _intact(folder / LATEST)) is not None:
            publish(folder / PREVIOUS, earlier)
        publish(folder / LATEST, archive.getvalue())

    @classmethod
    def load(cls, folder: Location) -> Self | None:
        """The newest checkpoint that is whole."""
        for name in (LATEST, PREVIOUS):
            if (content := _intact(folder / name)) is not None:
                return cls._parse(content, folder / name)
        return None

    @classmethod
    def _parse(cls, content: bytes, place: Location) -> Self:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = parse_json(str(arrays.get("header")), place)

        def numbered(prefix: str) -> dict[int, np.ndarray]:
            names = [name for name in arrays if name.startswith(prefix)]
            return {int(name.removeprefix(prefix)): arrays[name] for name in names}

        validations = {int(epoch): float(score) for epoch, score in arrays["validations"]}
        best_epoch, best = header["best_epoch"], None
        if best_epoch is not None:
            error = float(arrays.get("best_error", math.inf))
            best = Candidate(best_epoch, arrays["best_weights"], validations[best_epoch], error)
        return cls(
            weights=arrays["weights"],
            optimiser=list(numbered("optimiser_").values()),
            best=best,
            kept=numbered("kept_"),
            losses=arrays["losses"].tolist(),
            seconds=arrays["seconds"].tolist(),
            validations=validations,
            windows=arrays.get("windows", np.zeros(len(arrays["losses"]), int)).tolist(),
            numerics=header["numerics"],
            processors=set(header.get("processors", ())),
            warning=header.get("warning"),
        )


def _intact(path: Location) -> bytes | None:
    """The file's content, if it exists and every array in it passes its checksum."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return content if archive.testzip() is None else None
    except (zipfile.BadZipFile, EOFError, ValueError, NotImplementedError):
        return None
