"""A user's own closure: the Flax module named `Closure` in a Python file."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import NonNegativeInt

from ..common.errors import InputError
from ..common.files import digest
from ..common.limits import check_limits
from ..common.user_code import UserCode
from ..physics.domain import Cells, Domain, Length, Variables, per_axis
from ..physics.walls import Walls
from ..problems.disk_array import pieces
from ..problems.problem import ClosureForm, Problem, unless
from .closure import Closure, Seed, Vector
from .module_options import Option, changed_options

if TYPE_CHECKING:  # Planning a study without such a file needs no JAX.
    from ..physics.grid import Grid

_NAME = "Closure"
_CHECKED_STATES = 256
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"

_RANDOM_RULE = "A solver needs the same term for the same state, so remove dropout and noise."
_FINITE_RULE = "A closure and its gradient must be finite at the starting weights."


class UserModule(Closure):
    """Its methods run the user's code. Reading, storing and comparing it do not."""

    closure: Literal["module"] = "module"
    file: str
    source: str
    imports: dict[str, str] = {}
    length: Length | None = None
    cells: Cells
    variables: Variables = unless(Variables())
    walls: tuple[Walls, ...] | None = unless(None)
    options: dict[str, Option] = {}
    """Those that differ from the module's defaults."""
    arrays: tuple[tuple[str, tuple[NonNegativeInt, ...]], ...] = ()
    """The name and shape of each parameter, so that they are known without running the code."""

    settings: ClassVar = ("form", "options", "restart_every")

    @classmethod
    def of(
        cls, code: UserCode, options: Mapping[str, Option], form: ClosureForm, problem: Problem
    ) -> UserModule:
        """Runs the code, and refuses a module that cannot serve."""
        own: Any = {"file": code.file, "source": code.source, "imports": code.imports}
        own |= {"form": form, **vars(problem.domain)}
        with on_cpu():
            changed = changed_options(options, _arguments(_module_class(code)), code.place(_NAME))
            return _with_arrays(cls(options=changed, **own))

    def __hash__(self) -> int:
        return hash(self.identity)

    @property
    def identity(self) -> str:
        """Of the code and its options. The file's name makes no difference."""
        return digest([self.source, self.imports, self.options])

    @property
    def domain(self) -> Domain:
        """The one that it was trained on."""
        size = self.length, self.cells
        if (dimensions := self.variables.dimensions) > 1:
            size = per_axis(self.length, dimensions), per_axis(self.cells, dimensions)
        return Domain(*size, self.variables, self.walls)

    @property
    def output_shape(self) -> tuple[int, ...]:
        """A state's, with a first axis for x and y if this is a flux in 2-D."""
        components = self.components(self.variables.dimensions)
        return (components,) * (components > 1) + self.domain.shape

    @property
    def code(self) -> UserCode:
        return UserCode(self.file, self.source, self.imports)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return dict(self.arrays)

    def initial_weights(self, seed: Seed, zero: bool) -> Vector:
        """By the module's own initialisers."""
        import jax

        with on_cpu():
            key = jax.random.key(np.random.default_rng(seed).integers(2**31))
            _, arrays = _compiled(UserModule._start)(self, key)
        return np.concatenate([np.ravel(arrays[name]) for name in self.shapes], dtype=np.float32)

    def __call__(self, weights: Any, u: Any, grid: Grid) -> Any:
        return self.in_form(list(self.output(weights, u)), grid)

    def output(self, weights: Any, u: Any) -> Any:
        """(component, *u.shape)"""
        import jax

        shape = self.domain.shape
        apply = partial(_compiled(UserModule._apply), self, weights)  # Traced once for all stages.
        with jax.default_matmul_precision("highest"):  # GPUs would round products to ten bits.
            values = jax.vmap(apply)(u.reshape(-1, *shape))
        values = values.reshape(len(values), -1, *shape).swapaxes(0, 1)
        return values.reshape(-1, *u.shape).astype(u.dtype)

    def check_start(self, u: Any) -> None:
        """Refuses a module that is not finite on a sample of `u`, at the line where that begins.

        `u` is (trajectory, snapshot, *state).
        """
        import jax

        with on_cpu(), self.code.reporting(_NAME):
            weights = jax.device_put(self.initial_weights(0, zero=False))
            is_finite = _compiled(UserModule._is_finite)
            bad = next((s for s in _sample(u) if not is_finite(self, weights, s)), None)
        if bad is not None:
            remedy = f"The state ran from {bad.min():.3g} to {bad.max():.3g}. {_FINITE_RULE}"
            with on_cpu(), self.code.reporting(_NAME, remedy):
                with jax.disable_jit(), jax.debug_nans(), jax.debug_infs():
                    self._apply(weights, jax.device_put(bad))
                raise FloatingPointError("its value or its gradient is not finite")

    def _is_finite(self, weights: Any, state: Any) -> Any:
        import jax

        total, gradient = jax.value_and_grad(lambda w: self.output(w, state).sum())(weights)
        return jax.numpy.isfinite(total) & jax.numpy.isfinite(gradient).all()

    def _apply(self, weights: Any, state: Any) -> Any:
        import jax
        from flax import linen, nnx
        from flax.traverse_util import unflatten_dict

        module, arrays = self._module(jax.random.key(0)), self.unflatten(weights)
        if isinstance(module, linen.Module):
            return module.apply(unflatten_dict(arrays, sep="/"), state)
        own = {"params": nnx.to_pure_dict(nnx.state(module, nnx.Param))}
        nnx.update(module, jax.tree.map_with_path(lambda at, _: arrays[_name(at)], own)["params"])
        return module(state)

    def _start(self, key: Any) -> tuple[Any, dict[str, Any]]:
        """The module's first output, and its variables by name."""
        import jax
        from flax import linen, nnx

        module, state = self._module(key), jax.numpy.asarray(_made_up_state(self.domain))
        if isinstance(module, linen.Module):
            value, variables = linen.meta.unbox(module.init_with_output(key, state))
        else:
            groups = map(nnx.to_pure_dict, nnx.state(module, nnx.Param, nnx.RngState, nnx.Variable))
            variables = dict(zip(("params", "rngs", "state"), groups, strict=True))
            value = module(state)
        return value, {_name(at): array for at, array in jax.tree.leaves_with_path(variables)}

    def _module(self, key: Any) -> Any:
        from flax import nnx

        from ..physics.grid import Grid

        kind = _module_class(self.code)
        offered = {"grid": Grid.on(self.domain), "rngs": nnx.Rngs(key)}
        return kind(**self.options, **{k: v for k, v in offered.items() if k in _arguments(kind)})


@cache
def _compiled(method: Callable[..., Any]) -> Any:
    import jax

    return jax.jit(method, static_argnums=0)


@contextmanager
def on_cpu() -> Iterator[None]:
    """A process that checks a user's code must leave the GPU's memory to the trials."""
    import jax

    is_unset = _PREALLOCATE not in os.environ
    os.environ.setdefault(_PREALLOCATE, "false")
    try:
        jax.devices()  # XLA reads the variable as it starts.
    finally:
        if is_unset:
            del os.environ[_PREALLOCATE]
    has_cpu = "cpu" in (jax.config.values["jax_platforms"] or "cpu")
    with jax.default_device("cpu" if has_cpu else None):
        yield


def _sample(u: Any) -> Iterator[Vector]:
    """States spread over the trajectories, and those with the extreme values."""
    parts = list(pieces(u.shape))
    for piece in parts:
        states = u[piece].reshape(-1, *u.shape[2:])
        rows = np.linspace(0, len(states) - 1, -(-_CHECKED_STATES // len(parts)), dtype=int)
        size = states[0].size
        yield from states[np.union1d(rows, [states.argmin() // size, states.argmax() // size])]


def _made_up_state(domain: Domain) -> Vector:
    """Positive, so that a closure for a density or a depth is not refused before its data."""
    return np.random.default_rng(0).uniform(0.5, 1, domain.shape).astype(np.float32)


def _name(path: Any) -> str:
    import jax

    return jax.tree_util.keystr(path, simple=True, separator="/")


def _arguments(kind: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(kind.__init__).parameters  # type: ignore[misc]


def _module_class(code: UserCode) -> Any:
    from flax import linen, nnx

    found = getattr(code.run(), _NAME, None)
    if not (isinstance(found, type) and issubclass(found, linen.Module | nnx.Module)):
        raise InputError(
            f"{code.place(_NAME)}: there is no Flax module named {_NAME}. "
            f"Define one, as `class {_NAME}(nn.Module)`."
        )
    return found


@lru_cache(maxsize=1024)
def _with_arrays(module: UserModule) -> UserModule:
    import jax
    from flax.errors import InvalidRngError

    code, state = module.code, _made_up_state(module.domain)
    with code.reporting(_NAME):
        value, arrays = jax.eval_shape(module._start, jax.random.key(0))
    if fault := _fault(module, value, arrays):
        raise InputError(f"{code.place(_NAME)}: {_NAME} {fault}")
    shapes = tuple((name, array.shape) for name, array in sorted(arrays.items()))
    module = module.model_copy(update={"arrays": shapes})
    check_limits({"network": module.parameters})
    try:
        module.check_start(state[None, None])
    except InputError as error:
        if isinstance(error.__cause__, InvalidRngError):
            place = str(error).partition(": ")[0]
            raise InputError(f"{place}: {_NAME} draws random numbers. {_RANDOM_RULE}") from None
        raise
    return module


def _fault(module: UserModule, value: Any, arrays: Mapping[str, Any]) -> str | None:
    """What is wrong with a module's output or its arrays, given their shapes and types."""
    import jax.numpy as jnp

    given, wanted = module.domain.shape, module.output_shape
    rule = f"It must map one state, of shape {given}, to real values of "
    rule += "that shape." if wanted == given else f"shape {wanted}: the fluxes along x and y."
    if not hasattr(value, "shape"):
        return f"returns a {type(value).__name__}. {rule}"
    if value.shape != wanted or not jnp.issubdtype(value.dtype, jnp.floating):
        return f"maps shape {given} to {value.dtype} of shape {value.shape}. {rule}"
    for name, array in arrays.items():
        if name.startswith("rngs/"):
            return f"draws random numbers. {_RANDOM_RULE}"
        if not name.startswith("params/"):
            return (
                f"keeps {name}, which is not a parameter and would never be updated. "
                "Remove such state; LayerNorm can replace BatchNorm."
            )
        if not jnp.issubdtype(array.dtype, jnp.floating):
            return (
                f"has the {array.dtype} parameter {name}. Parameters must be real floats: "
                "keep a complex one as its real and imaginary parts."
            )
    return None if arrays else "has no parameters, so there is nothing to train. Give it one."
