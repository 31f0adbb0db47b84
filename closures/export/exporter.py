"""Writes a closure in a format, once the file has been seen to agree with the model."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import PurePath

import jax
import numpy as np
from numpy.typing import NDArray

from ..architectures.stencil import StencilClosure
from ..architectures.user_module import UserModule
from ..common.errors import InputError, ServiceError, unknown
from ..common.files import Location, Place, output_file, publishing
from ..models.model import Model
from ..physics.domain import Domain
from .c import c_files
from .fortran import fortran_files
from .onnx_model import onnx_files
from .runtimes import Rejected, Unavailable, run_c, run_fortran, run_onnx
from .user_onnx import operations, refusal

TOLERANCE = 1e-5
"""Of the term's largest value."""
_STATES = 8


@dataclass(frozen=True)
class Exported:
    """The files of an exported closure. It can be passed wherever the first one's path can."""

    files: tuple[Location, ...]
    difference: float | None
    """From `model.closure`, as a share of its largest value. None if it could not be checked."""
    check: str
    """What was checked and with what, or why nothing was."""

    def __fspath__(self) -> str:
        return str(self.files[0])

    __str__ = __fspath__


@dataclass(frozen=True)
class Format:
    suffixes: tuple[str, ...]
    """One for each file."""
    write: Callable[[Model, str | None], list[bytes]]
    run: Callable[[bytes, NDArray, Domain], tuple[NDArray, str]]
    precision: str


FORMATS = {
    "onnx": Format((".onnx",), onnx_files, run_onnx, "float32"),
    "c": Format((".c", ".h"), c_files, run_c, "float64"),
    "fortran": Format((".f90",), fortran_files, run_fortran, "float64"),
}


def export_model(
    model: Model,
    out: Place | None,
    format: str | None,
    *,
    force: bool,
    origin: str | None,
    notify: Callable[[str], None],
) -> Exported:
    name = _format(format, out)
    kind, closure = FORMATS[name], model.card.network
    if closure is None:
        raise InputError("this model is a baseline, with no closure. Export a trained one.")
    if isinstance(closure, UserModule) and name != "onnx":
        raise InputError(
            f"--format {name} is for the built-in closures. It cannot express the Flax module in "
            f"{closure.file!r}, whose operations are {', '.join(operations(model))}. "
            "Use --format onnx."
        )
    if not np.isfinite(model.weights).all():
        raise InputError("this model's weights are not finite. Export one that did not diverge.")
    first = output_file(out or f"closure{kind.suffixes[0]}")
    files = (first, *(output_file(str(first.with_suffix(each))) for each in kind.suffixes[1:]))
    for file in files:
        if file.exists() and not force:
            raise InputError(
                f"{file} exists. Name another --out, or replace it with --force (force=True in "
                "Python)."
            )
    if closure.parameters > 10_000 or isinstance(closure, UserModule):
        notify(f"Converting and checking {closure.parameters:,} parameters.")
    contents = kind.write(model, origin)
    difference, check = _check(model, kind, contents[0])
    with ExitStack() as drafts:  # None appears until all are written.
        for file, content in zip(files, contents, strict=True):
            stream = drafts.enter_context(publishing(file))
            stream.write(content)
            stream.flush()
    return Exported(files, difference, check)


def _format(given: str | None, out: Place | None) -> str:
    suffix = PurePath(str(out or "")).suffix.lower()
    owner = next((name for name, kind in FORMATS.items() if suffix in kind.suffixes), None)
    name = owner if given is None else given.lower()
    if name is None:
        raise InputError(f"--format is missing. Choose from {', '.join(FORMATS)}.")
    if name not in FORMATS:
        raise unknown("format", given, list(FORMATS))
    if owner and suffix != (own := FORMATS[name].suffixes[0]):
        raise InputError(f"--out {out} does not suit the format {name}. End it in {own}.")
    return name


def _check(model: Model, kind: Format, content: bytes) -> tuple[float | None, str]:
    states = _random_states(model)
    expected = _term(model, states, kind.precision)
    # A user's closure may be only for positive states.
    finite = np.isfinite(expected).reshape(len(states), -1).all(axis=1)
    if not finite.any():
        return None, "Not checked: the closure is not finite on random states."
    states, expected = states[finite], expected[finite]
    try:
        found, runner = kind.run(content, states, model.card.domain)
    except Unavailable as error:
        return None, f"Not checked: {error}."
    except Rejected as error:
        raise _failure(model, f"it does not run ({error})") from None
    difference = _difference(found, expected)
    if not difference <= TOLERANCE:
        # Where large terms cancel, the model's own float32 is no better.
        rounding = _difference(expected, _term(model, states, "float64"))
        if not difference <= 10 * rounding:
            raise _failure(model, f"it is off by {difference:.2g} of the largest value in {runner}")
    return difference, (
        f"Checked with {runner} on {len(states)} random states: it differs from model.closure in "
        f"{kind.precision} by {difference:.1e} of the largest value."
    )


def _failure(model: Model, cause: str) -> Exception:
    if isinstance(model.card.network, UserModule):
        return refusal(model, f"once converted, {cause}")
    return ServiceError(
        f"the export failed its check, so nothing was written: {cause}. "
        "Try another compiler in CC or FC, or another format."
    )


def _random_states(model: Model) -> NDArray[np.float32]:
    """At the scale of the training data, where that is known. Half of them are above its mean."""
    domain, closure, rng = model.card.domain, model.card.network, np.random.default_rng(0)
    shape = (_STATES // 2, *domain.shape)
    states = np.concatenate([rng.normal(size=shape), rng.uniform(0.5, 1, shape)])
    if isinstance(closure, StencilClosure) and (scales := closure.scales):
        states = domain.per_field(scales.means) + domain.per_field(scales.spreads) * states
    return states.astype(np.float32)


def _term(model: Model, states: NDArray, precision: str) -> NDArray:
    with jax.enable_x64(precision == "float64"):
        return np.asarray(jax.jit(model.closure)(states.astype(precision)))


def _difference(found: NDArray, expected: NDArray) -> float:
    return float(np.abs(found - expected).max() / (np.abs(expected).max() or 1))
