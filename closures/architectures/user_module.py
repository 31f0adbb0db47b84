"""A user's own closure: the Flax module named `Closure` in a Python file."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import asdict
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import NonNegativeInt

from ..common.errors import InputError, refuse_unknown
from ..common.files import digest
from ..common.limits import check_limits
from ..common.user_code import UserCode
from ..problems.problem import ClosureForm
from .closure import Closure, Seed, Vector

if TYPE_CHECKING:
    from ..physics.grid import Grid

Option = bool | int | float | str | None | tuple[bool | int | float | str, ...]

_NAME = "Closure"
_NOT_OPTIONS = {"grid", "rngs", "parent", "name"}
_RULE = "It takes one state, of shape (cells,), and returns real values of that shape."


class UserModule(Closure):
    """Using it runs the user's code."""

    closure: Literal["module"] = "module"
    file: str
    source: str
    imports: dict[str, str] = {}
    length: float
    cells: int
    options: dict[str, Option] = {}
    """Those that differ from the module's defaults."""
    arrays: tuple[tuple[str, tuple[NonNegativeInt, ...]], ...] = ()
    """The name and shape of each parameter, so that they are known without running the code."""

    settings: ClassVar = ("form", "options", "restart_every")

    @classmethod
    def of(
        cls, code: UserCode, options: Mapping[str, Option], form: ClosureForm, grid: Grid
    ) -> Self:
        """Runs the code, and refuses a module that cannot serve."""
        fields = inspect.signature(_module_class(code)).parameters
        refuse_unknown("option", options, [name for name in fields if name not in _NOT_OPTIONS])
        changed = {key: value for key, value in options.items() if value != fields[key].default}
        own: dict[str, Any] = {
            "file": code.file,
            "source": code.source,
            "imports": dict(code.imports),
        }
        return _checked(cls(form=form, options=changed, **own, **asdict(grid)))

    def __hash__(self) -> int:
        return hash(self.identity)

    @property
    def identity(self) -> str:
        """Of the code and its options. The file's name makes no difference."""
        return digest([self.source, self.imports, self.options])

    @property
    def code(self) -> UserCode:
        return UserCode(self.file, self.source, self.imports)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return dict(self.arrays)

    def initial_weights(self, seed: Seed, zero: bool) -> Vector:
        """By the module's own initialisers."""
        arrays = self._initial_arrays(int(np.random.default_rng(seed).integers(2**31)))
        return np.concatenate([np.ravel(arrays[name]) for name in self.shapes], dtype=np.float32)

    def output(self, weights: Any, u: Any, grid: Grid | None = None) -> Any:
        import jax

        with jax.default_matmul_precision("highest"):
            values = jax.vmap(self._apply, (None, 0))(weights, u.reshape(-1, u.shape[-1]))
        return values.reshape(u.shape).astype(u.dtype)

    def check_start(self, states: Vector) -> None:
        """Refuses a module that is not finite on these states, at the line where that begins."""
        import jax

        remedy = "A closure must be finite at its starting weights. Fix it."
        with jax.default_device(jax.devices("cpu")[0]), self.code.reporting(_NAME, remedy):
            weights = self.initial_weights(0, zero=False)
            finite = np.isfinite(jax.jit(self.output)(weights, states)).all(axis=-1)
            for state in states[~finite][:1]:
                with jax.debug_nans(), jax.debug_infs():
                    self._apply(jax.numpy.asarray(weights), jax.numpy.asarray(state))
                raise FloatingPointError("its values are not finite")

    def _apply(self, weights: Any, state: Any) -> Any:
        from flax.traverse_util import unflatten_dict

        return self._module().apply(unflatten_dict(self.unflatten(weights), sep="/"), state)

    def _module(self) -> Any:
        from flax import nnx

        from ..physics.grid import Grid

        kind, given = _module_class(self.code), dict[str, Any](self.options)
        if "grid" in inspect.signature(kind).parameters:
            given["grid"] = Grid(self.length, self.cells)
        return nnx.bridge.to_linen(kind, **given) if issubclass(kind, nnx.Module) else kind(**given)

    def _initial_arrays(self, seed: int) -> dict[str, Any]:
        import jax
        from flax.linen import meta
        from flax.traverse_util import flatten_dict

        variables = _initialiser(self)(jax.random.key(seed), _plain_state(self.cells))
        return flatten_dict(meta.unbox(variables), sep="/")


@lru_cache(maxsize=64)
def _initialiser(module: UserModule) -> Any:
    import jax

    return jax.jit(module._module().init)


def _plain_state(cells: int) -> Vector:
    """Positive, so that a closure for a density or a depth is not refused before its data."""
    return np.random.default_rng(0).uniform(0.5, 1, cells).astype(np.float32)


def _module_class(code: UserCode) -> Any:
    from flax import linen, nnx

    found = getattr(code.run(), _NAME, None)
    if not (isinstance(found, type) and issubclass(found, linen.Module | nnx.Module)):
        raise InputError(
            f"{code.file} must define a Flax module named {_NAME}, as `class {_NAME}(nn.Module)`."
        )
    return found


@lru_cache(maxsize=1024)
def _checked(module: Any) -> Any:
    """The module with its `arrays`."""
    import jax

    state = _plain_state(module.cells)
    with module.code.reporting(_NAME, _RULE):
        value, _ = jax.eval_shape(module._module().init_with_output, jax.random.key(0), state)
        if getattr(value, "shape", None) != state.shape or value.dtype.kind != "f":
            raise TypeError(f"a state of shape {state.shape} gave {value}")
        arrays = jax.eval_shape(lambda: module._initial_arrays(0))
    with module.code.reporting(_NAME, "Keep real parameters only; a complex one is two arrays."):
        for name, array in arrays.items():
            if not name.startswith("params/") or array.dtype.kind != "f":
                raise TypeError(f"it keeps the {array.dtype} array {name}")
        if not arrays:
            raise TypeError("it has no parameters")
    shapes = tuple((name, array.shape) for name, array in sorted(arrays.items()))
    module = module.model_copy(update={"arrays": shapes})
    check_limits({"network": module.parameters})
    module.check_start(state[None])
    return module
