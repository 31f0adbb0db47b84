"""A JAX function run without complex numbers, which ONNX lacks and Fourier layers use."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal
from jax.lax import FftType

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
REARRANGING = {
    *("broadcast_in_dim", "concatenate", "pad", "reshape", "rev", "squeeze", "stack", "transpose"),
    *("slice", "dynamic_slice", "dynamic_update_slice", "gather", "scatter", "select_n", "copy"),
}
_LINEAR = REARRANGING | {"add", "sub", "neg", "reduce_sum", "scatter-add"}
"""Those that treat the real and the imaginary part alike."""
_LONGEST_TRANSFORM = 4096


class ComplexOperation(Exception):
    """One that has no real form here. The message names it."""


class Complex(NamedTuple):
    real: Any
    imag: Any


def in_real_arithmetic(function: Callable[[Any], Any], u: Any) -> Any:
    """`function(u)`, with each complex array as two real ones, and each FFT as a matrix."""
    return _run(jax.make_jaxpr(function)(u), [u])[0]


def _run(closed: ClosedJaxpr, arguments: list[Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.constvars, map(_split, closed.consts), strict=True))
    values |= zip(jaxpr.invars, arguments, strict=True)

    def read(variables: Any) -> list[Any]:
        return [_split(v.val) if isinstance(v, Literal) else values[v] for v in variables]

    for equation in jaxpr.eqns:
        name, inputs = equation.primitive.name, read(equation.invars)
        if name in _CALLS:
            outputs = _run(equation.params[_CALLS[name]], inputs)
        elif any(map(_is_complex, (v.aval for v in (*equation.invars, *equation.outvars)))):
            outputs = [_complex_step(equation, inputs)]
        else:
            outputs = equation.primitive.bind(*inputs, **_parameters(equation))
            outputs = outputs if equation.primitive.multiple_results else [outputs]
        values |= zip(equation.outvars, outputs, strict=True)
    return read(jaxpr.outvars)


def _parameters(equation: JaxprEqn) -> dict[str, Any]:
    return equation.primitive.get_bind_params(equation.params)


def _is_complex(value: Any) -> bool:
    return hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jnp.complexfloating)


def _split(constant: Any) -> Any:
    if not (isinstance(constant, complex) or _is_complex(constant)):
        return constant
    array = np.asarray(constant, np.complex64)
    return Complex(array.real, array.imag)


def _complex_step(equation: JaxprEqn, inputs: list[Any]) -> Any:
    name, parameters = equation.primitive.name, dict(equation.params)
    if "preferred_element_type" in parameters:
        parameters["preferred_element_type"] = None

    def on(*parts: Any) -> Any:
        return equation.primitive.bind(*parts, **parameters)

    match name, inputs:
        case "complex", [real, imag]:
            return Complex(*jnp.broadcast_arrays(real, imag))
        case "convert_element_type", [z] if _is_complex(equation.outvars[0].aval):
            return _as_complex(z)
        case "real" | "convert_element_type", [Complex(real, _)]:
            return real
        case "imag", [Complex(_, imag)]:
            return imag
        case "conj", [Complex(real, imag)]:
            return Complex(real, -imag)
        case "abs", [Complex(real, imag)]:
            return jnp.sqrt(real * real + imag * imag)
        case "exp", [Complex(real, imag)]:
            return Complex(jnp.exp(real) * jnp.cos(imag), jnp.exp(real) * jnp.sin(imag))
        case "integer_pow", [Complex(a, b)] if parameters["y"] == 2:
            return Complex(a * a - b * b, 2 * a * b)
        case "mul" | "dot_general", [_, _]:
            (a, b), (c, d) = map(_as_complex, inputs)
            return Complex(on(a, c) - on(b, d), on(a, d) + on(b, c))
        case "div", [Complex(a, b), Complex(c, d)]:
            return Complex((a * c + b * d) / (c * c + d * d), (b * c - a * d) / (c * c + d * d))
        case "fft", [z] if max(parameters["fft_lengths"]) <= _LONGEST_TRANSFORM:
            return _fft(z, parameters["fft_type"], parameters["fft_lengths"])
        case "fft", _:
            raise ComplexOperation(f"its operation `fft` is over {_LONGEST_TRANSFORM} points long")
        case _ if name in _LINEAR:
            parts = ([z[n] if isinstance(z, Complex) else z for z in inputs] for n in (0, 1))
            return Complex(*(on(*part) for part in parts))
    raise ComplexOperation(f"ONNX lacks the operation `{name}` on complex numbers")


def _as_complex(z: Any) -> Complex:
    if isinstance(z, Complex):
        return z
    return Complex(jnp.asarray(z, "float32"), jnp.zeros(jnp.shape(z), "float32"))


def _fft(z: Any, kind: FftType, lengths: tuple[int, ...]) -> Any:
    *others, (_, n) = enumerate(lengths, -len(lengths))
    transform = np.fft.fft if kind in (FftType.FFT, FftType.RFFT) else np.fft.ifft
    if kind == FftType.RFFT:
        matrix = np.fft.rfft(np.eye(n))
        z = Complex(_times(z, matrix.real, -1), _times(z, matrix.imag, -1))
    elif kind != FftType.IRFFT:
        others.append((-1, n))
    for axis, length in others:
        matrix = transform(np.eye(length))
        (a, b), (c, d) = z, (matrix.real, matrix.imag)
        z = Complex(
            _times(a, c, axis) - _times(b, d, axis), _times(a, d, axis) + _times(b, c, axis)
        )
    if kind != FftType.IRFFT:
        return z
    modes = np.eye(n // 2 + 1)
    of_real, of_imag = np.fft.irfft(modes, n), np.fft.irfft(1j * modes, n)
    return _times(z.real, of_real, -1) + _times(z.imag, of_imag, -1)


def _times(values: Any, matrix: np.ndarray, axis: int) -> Any:
    return jnp.moveaxis(jnp.moveaxis(values, axis, -1) @ matrix.astype("float32"), -1, axis)
