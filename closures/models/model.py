"""A closure model, and the folder that holds one."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from ..common.errors import InputError, explain, unreadable
from ..common.files import Location, digest, locate, parse_json, publish, read_json
from ..common.limits import LIMITS, check_limits, check_memory, gibibytes
from ..problems.problem import Problem
from .card import ModelCard

if TYPE_CHECKING:  # Reading a model needs no JAX.
    from jax import Array

PROBLEM_FILE = "problem.json"
"""Apart from `model.json`, which earlier releases refuse if it has a key that they do not know."""
_IN_CARD = {"equation", "cells", "dt"}
"""Not stored with the problem, so that `model.json` alone says what code a model carries."""


@dataclass(frozen=True, eq=False)
class Model:
    """du/dt = f(u) + closure(u) on a coarse grid, with the solver that it is scored by.

    `closure`, `rhs` and `rollout` are pure JAX functions, which work inside `jit`, `vmap` and
    `grad`. They compute in the precision of `u`: float32, or float64 where JAX has it enabled.

    The methods raise `InputError` for a missing or damaged folder, or for unfit states.

        >>> model = Model.load("quickstart-model")
        >>> states = model.predict(initial, steps=100)
        >>> sensitivity = jax.grad(lambda u: model.rollout(u, 10)[-1].var())(initial[0])
    """

    card: ModelCard
    weights: NDArray[np.float32]
    """The closure's arrays, flattened into one vector."""
    problem: Problem | None = None
    """The data and the score of its study, unless the folder is from before they were recorded."""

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
        weights = _read_weights(place / "weights.npz", card)
        return cls(card, weights, _read_problem(place / PROBLEM_FILE, card))

    def save(self, folder: str | os.PathLike[str] | Location) -> None:
        """Writes `model.json`, `weights.npz` and, if it is known, `problem.json` to `folder`."""
        place, archive = locate(folder), io.BytesIO()
        arrays = self.card.network.unflatten(self.weights) if self.card.network else {}
        np.savez(archive, allow_pickle=False, **arrays)
        publish(place / "weights.npz", archive.getvalue())
        if problem := self.problem:
            stored = {"format": problem.format, "equation_and_grid": _shared_hash(problem)}
            stored |= problem.model_dump(mode="json", exclude=_IN_CARD)
            publish(place / PROBLEM_FILE, json.dumps(stored, indent=2) + "\n")
        elif (place / PROBLEM_FILE).is_file():
            (place / PROBLEM_FILE).unlink()
        card = {"format": self.card.format, **self.card.model_dump(mode="json")}
        publish(place / "model.json", json.dumps(card, indent=2) + "\n")

    def closure(self, u: ArrayLike) -> Array:
        """The learned term at a state, or at each of (..., *state). A baseline's is 0."""
        from . import pure

        return pure.closure(self.card, self.weights, u)

    def rhs(self, u: ArrayLike, t: ArrayLike | None = None) -> Array:
        """du/dt: the coarse equation's terms and the closure, at a state or at (..., *state).

        `t` is needed only if the forcing depends on time: one time, or one for each state.
        """
        from . import pure

        return pure.rhs(self.card, self.weights, u, t)

    def rollout(self, u: ArrayLike, steps: int, *, t: ArrayLike = 0.0) -> Array:
        """`predict` in pure JAX: (*state) in, (steps + 1, *state) out, `u` first.

        `steps` sets the result's shape, so it must be static under `jit`.
        """
        from . import pure

        return pure.rollout(self.card, self.weights, u, _checked_steps(steps), t)

    def predict(self, initial: ArrayLike, steps: int, *, t: ArrayLike = 0.0) -> NDArray[np.float32]:
        """(trajectory, *state) in, (trajectory, steps + 1, *state) out, initial state first.

        A single state gives (steps + 1, *state). The snapshots are `card.dt` apart. `t` is the
        time of the initial states, which matters if the forcing depends on time.
        """
        states, steps = self._checked(initial), _checked_steps(steps)
        times = _checked_times(t, len(states))
        size = states.nbytes * self.card.refine**self.card.domain.dimensions * (steps + 1)
        check_limits({"prediction": gibibytes(size)})
        check_memory("prediction", 2 * size, LIMITS["prediction"].remedy)  # It is copied once.
        snapshots = states[:, None]
        if steps:
            from .backend import dynamics_of

            fine = self.card.to_solver_grid(states)
            later = np.asarray(dynamics_of(self.card).rollout(self.weights, fine, steps, times))
            snapshots = np.concatenate([snapshots, self.card.from_solver_grid(later)], axis=1)
        return snapshots[0] if np.shape(initial) == self.card.domain.shape else snapshots

    def _checked(self, initial: ArrayLike) -> NDArray[np.float32]:
        """(trajectory, *state)"""
        if np.ma.is_masked(initial):
            raise InputError("the initial state has masked values. Give a value for every cell.")
        try:
            states, shape = np.asarray(initial), self.card.domain.shape
        except ValueError:
            raise InputError("the initial states are ragged. Give all the same shape.") from None
        if states.dtype.kind not in "fiu":
            raise InputError(f"the initial state holds {states.dtype} values. Give real numbers.")
        if shape not in (states.shape, states.shape[1:]) or not states.size:
            raise InputError(
                f"the initial state has shape {states.shape}, but this model takes "
                f"(trajectory, {', '.join(map(str, shape))}), or {shape} for a single state."
            )
        check_limits({"prediction": gibibytes(4 * states.size)})
        states = states.reshape(-1, *shape)
        with np.errstate(over="ignore"):
            rounded = states.astype(np.float32)
        for row, *cell in np.argwhere(~np.isfinite(rounded))[:1]:
            raise InputError(
                f"the initial state is {states[row, *cell]} in trajectory {row}, "
                f"cell {', '.join(map(str, cell))}. Give finite values that float32 can hold."
            )
        return rounded


def _checked_steps(steps: Any) -> int:
    try:
        whole = bool(steps >= 0 and steps % 1 == 0)
    except TypeError:  # Also what a traced value raises.
        raise InputError(
            f"steps must be a plain whole number, but is a {type(steps).__name__}. "
            "Under jax.jit, name it in static_argnames."
        ) from None
    if not whole:
        raise InputError(f"steps must be a whole number, 0 or more, but is {steps}.")
    check_limits({"steps": int(steps)})
    return int(steps)


def _checked_times(t: ArrayLike, trajectories: int) -> NDArray[np.float32]:
    times = np.asarray(t)
    fits = times.dtype.kind in "fiu" and times.shape in ((), (1,), (trajectories,))
    if not (fits and np.isfinite(times).all()):
        raise InputError(
            f"t must be a finite time, or one for each of {trajectories} trajectories, "
            f"but is {t!r:.60}."
        )
    return np.broadcast_to(times.astype(np.float32), trajectories)


def read_card(path: Location) -> ModelCard:
    stored = parse_json(path.read_bytes(), path)
    del stored["format"]
    try:
        return ModelCard.model_validate(stored)
    except ValidationError as error:
        raise InputError(f"{path} is damaged ({explain(error)}). Pull the model again.") from None


def _read_problem(path: Location, card: ModelCard) -> Problem | None:
    """None also if `model.json` was changed to another equation or grid than the study's."""
    if not path.is_file():
        return None
    stored = read_json(path)
    if stored.pop("equation_and_grid", None) != _shared_hash(card):
        return None
    try:
        return Problem.model_validate(stored | {key: getattr(card, key) for key in _IN_CARD})
    except ValidationError as error:
        raise unreadable(path, error, "Pull the model again, or delete this file.") from None


def _shared_hash(holder: ModelCard | Problem) -> str:
    return digest(holder.model_dump(mode="json", include=_IN_CARD, exclude_defaults=True))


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
