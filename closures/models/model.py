"""A closure model, and the folder that holds one."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from ..common.errors import InputError, explain
from ..common.files import Location, locate, parse_json, publish
from ..common.limits import LIMITS, check_limits, check_memory, gibibytes
from .card import ModelCard


@dataclass(frozen=True)
class Model:
    """du/dt = f(u) + closure(u) on a coarse grid, with the solver that it is scored by.

    Its methods raise `InputError` for a missing or damaged folder, or for unfit initial states.

        >>> states = Model.load("quickstart-model").predict(initial, steps=100)
    """

    card: ModelCard
    weights: NDArray[np.float32]
    """The closure's arrays, flattened into one vector."""

    @classmethod
    def load(cls, folder: str | os.PathLike[str] | Location, *, trust_code: bool = False) -> Self:
        """Reads a model folder. One that carries a user's code needs `trust_code`."""
        place = locate(folder)
        for name in ("model.json", "weights.npz"):
            if not (place / name).is_file():
                raise InputError(
                    f"{place} has no {name}, so it is not a model folder. "
                    "Check the path, or fetch the model with `closure-study pull`."
                )
        card = read_card(place / "model.json")
        if card.carried_code and not trust_code:
            raise InputError(
                f"{place} carries Python code for {card.carried_code}. Read it "
                "in model.json, and if you trust it pass --trust-code (trust_code=True in Python)."
            )
        return cls(card, _read_weights(place / "weights.npz", card))

    def save(self, folder: str | os.PathLike[str] | Location) -> None:
        """Writes `model.json` and `weights.npz` to `folder`."""
        place, archive = locate(folder), io.BytesIO()
        arrays = self.card.network.unflatten(self.weights) if self.card.network else {}
        np.savez(archive, allow_pickle=False, **arrays)
        publish(place / "weights.npz", archive.getvalue())
        card = {"format": self.card.format, **self.card.model_dump(mode="json")}
        publish(place / "model.json", json.dumps(card, indent=2) + "\n")

    def predict(self, initial: ArrayLike, steps: int, *, t: ArrayLike = 0.0) -> NDArray[np.float32]:
        """(trajectory, *state) in, (trajectory, steps + 1, *state) out, initial state first.

        `t` is the time of the initial states, which matters if the forcing depends on time.
        """
        states = self._checked(initial)
        if not (steps >= 0 and steps % 1 == 0):
            raise InputError(f"steps must be a whole number, 0 or more, but is {steps}.")
        size = states.nbytes * self.card.refine**self.card.domain.dimensions * (int(steps) + 1)
        check_limits({"steps": int(steps), "prediction": gibibytes(size)})
        check_memory("prediction", 2 * size, LIMITS["prediction"].remedy)  # It is copied once.
        if steps == 0:
            return states[:, None]
        from .backend import dynamics_of

        fine, times = self.card.to_solver_grid(states), np.broadcast_to(np.float32(t), len(states))
        later = np.asarray(dynamics_of(self.card).rollout(self.weights, fine, int(steps), times))
        return np.concatenate([states[:, None], self.card.from_solver_grid(later)], axis=1)

    def _checked(self, initial: ArrayLike) -> NDArray[np.float32]:
        if np.ma.is_masked(initial):
            raise InputError("the initial state has masked values. Give a value for every cell.")
        states, shape = np.asarray(initial), self.card.domain.shape
        if states.dtype.kind not in "fiu":
            raise InputError(f"the initial state holds {states.dtype} values. Give real numbers.")
        if states.shape[1:] != shape or not states.size:
            raise InputError(
                f"the initial state has shape {states.shape}, but this model takes "
                f"(trajectory, {', '.join(map(str, shape))}). Give one state for each trajectory."
            )
        check_limits({"prediction": gibibytes(4 * states.size)})
        with np.errstate(over="ignore"):
            rounded = states.astype(np.float32)
        for row, *cell in np.argwhere(~np.isfinite(rounded))[:1]:
            raise InputError(
                f"the initial state is {states[row, *cell]} in trajectory {row}, "
                f"cell {', '.join(map(str, cell))}. Give finite values that float32 can hold."
            )
        return rounded


def read_card(path: Location) -> ModelCard:
    stored = parse_json(path.read_bytes(), path)
    del stored["format"]
    try:
        return ModelCard.model_validate(stored)
    except ValidationError as error:
        raise InputError(f"{path} is damaged ({explain(error)}). Pull the model again.") from None


def _read_weights(path: Location, card: ModelCard) -> NDArray[np.float32]:
    def damaged(cause: object) -> InputError:
        return InputError(f"{path} is damaged: {cause}. Pull the model again.")

    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
            arrays = dict(archive)
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise damaged("it is not a whole .npz archive of numbers") from None
    shapes = card.network.shapes if card.network else {}
    if arrays.keys() != shapes.keys():
        raise damaged(f"it holds {sorted(arrays)}, but model.json asks for {sorted(shapes)}")
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise damaged(f"{name} has shape {arrays[name].shape}, not {shape}")
        if arrays[name].dtype.kind not in "fiu" or not np.isfinite(arrays[name]).all():
            raise damaged(f"{name} must hold finite real numbers")
    return np.concatenate([np.empty(0), *(arrays[name].ravel() for name in shapes)], dtype="f4")
