"""A user's Flax closure as ONNX, by the converter jax2onnx."""

import logging
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import jax
from jax.extend.core import Jaxpr, jaxprs_in_params
from onnx import ModelProto, helper

from ..architectures.user_module import UserModule
from ..common.errors import InputError
from ..models.model import Model
from .onnx_graph import states
from .real_arithmetic import REARRANGING, ComplexOperation, in_real_arithmetic
from .runtimes import without_telemetry


def converted(model: Model) -> ModelProto:
    """One state is converted, and a Scan takes that through the batch, whatever its size."""
    shape = model.card.domain.shape
    proto = _of_one_state(model)
    scan = helper.make_node("Scan", ["u"], ["closure"], body=proto.graph, num_scan_inputs=1)
    ends = [states("u", shape)], [states("closure", shape)]
    proto.graph.CopyFrom(helper.make_graph([scan], "closure", *ends))
    return proto


def refusal(model: Model, cause: str) -> InputError:
    assert isinstance(model.card.network, UserModule)
    return InputError(
        f"the closure {model.card.network.file!r} cannot be written as ONNX: {cause}. "
        "Write it with other operations and train it again, or call model.closure from JAX."
    )


def operations(model: Model) -> list[str]:
    """The names of JAX's operations that the closure computes with."""

    def names(jaxpr: Jaxpr) -> Iterator[str]:
        for equation in jaxpr.eqns:
            inner = list(jaxprs_in_params(equation.params))
            yield from (name for each in inner for name in names(each))
            yield from [equation.primitive.name] * (not inner)

    found = set(names(jax.make_jaxpr(model.closure)(_state(model)).jaxpr))
    return sorted(found - REARRANGING - {"convert_element_type", "random_seed"})


def _state(model: Model) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(model.card.domain.shape, "float32")


def _of_one_state(model: Model) -> ModelProto:
    without_telemetry()
    try:
        from jax2onnx import to_onnx
    except ImportError:
        raise InputError(
            "a closure of your own is converted by jax2onnx, which is not installed. "
            "Install closure-study with its extra `flax-onnx`."
        ) from None
    state = _state(model)
    # The converter replaces Flax's layers with its own while it traces, and fails on some of
    # their options. So it is given only the primitives that JAX traced.
    with jax.enable_x64(False), _quiet():
        try:
            traced = jax.make_jaxpr(partial(in_real_arithmetic, model.closure))(state)
        except ComplexOperation as error:
            raise refusal(model, str(error)) from None
        try:
            return to_onnx(
                lambda u: jax.core.eval_jaxpr(traced.jaxpr, traced.consts, u)[0],
                [state],
                input_names=["state"],
                output_names=["term"],
            )
        except Exception as error:  # It has no class of errors of its own.
            raise refusal(model, _cause(error)) from None


def _cause(error: Exception) -> str:
    if missing := re.search(r"No plugins registered for primitive '(\w+)'", str(error)):
        return f"jax2onnx does not know the operation `{missing[1]}`"
    # Each operation's converter is in a file of that name.
    files = (frame.filename for frame in reversed(traceback.extract_tb(error.__traceback__)))
    found = (re.search(r"jax2onnx/plugins/.*/([a-z]\w*)\.py", file) for file in files)
    where = next((f" on the operation `{each[1]}`" for each in found if each), "")
    return f"jax2onnx fails{where} ({str(error).strip().partition(chr(10))[0]:.200})"


@contextmanager
def _quiet() -> Iterator[None]:
    """The converter warns of shapes that it leaves for the runtime to infer."""
    logger = logging.getLogger("onnx_ir")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
