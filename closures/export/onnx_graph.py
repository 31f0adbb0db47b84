"""A built-in closure as an ONNX graph of plain operators."""

import ast
import math
import operator
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import GraphProto, NodeProto, TensorProto, ValueInfoProto, helper, numpy_helper

from .program import Convolution, Formula, Program, Shape, Transform

OPSET = 17
"""Old enough for most runtimes."""

Value = str | NDArray
"""The name of a tensor (batch, channel, *cells), or a constant that broadcasts with one."""

_OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("Add", operator.add),
    ast.Sub: ("Sub", operator.sub),
    ast.Mult: ("Mul", operator.mul),
    ast.Div: ("Div", operator.truediv),
    ast.Mod: ("Mod", operator.mod),
}


def states(name: str, shape: Shape) -> ValueInfoProto:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", *shape])


def graph_of(program: Program, shape: Shape, *, double: bool) -> GraphProto:
    """`shape` is a state's. It takes and gives float32, even if it computes in `double`."""
    graph = _Graph(program, np.float64 if double else np.float32)
    u = graph.node("Cast", "u", to=TensorProto.DOUBLE) if double else "u"
    graph.tensors["u"] = graph.reshaped(u, shape, program.shape)
    for step in program.steps:
        match step:
            case Formula():
                graph.tensors[step.target] = graph.formula(step)
            case Convolution():
                graph.tensors[step.target] = graph.convolution(step)
            case Transform():
                graph.tensors[step.target] = graph.transform(step)
    out = graph.reshaped(graph.tensors["out"], program.shape, shape)
    if double:
        graph.node("Cast", out, to=TensorProto.FLOAT)
    graph.nodes[-1].output[0] = "closure"
    ends = [states("u", shape)], [states("closure", shape)]
    return helper.make_graph(graph.nodes, "closure", *ends, graph.constants)


class _Graph:
    def __init__(self, program: Program, real: type) -> None:
        self.program, self.real = program, real
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        self.tensors: dict[str, str] = {}
        """The latest value of each of the program's arrays."""
        self._numbers = count()

    def node(self, kind: str, *inputs: Value, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        name = f"{kind.lower()}_{next(self._numbers)}"
        self.nodes.append(helper.make_node(kind, names, [name], **attributes))
        return name

    def _constant(self, values: NDArray) -> str:
        name = f"constant_{next(self._numbers)}"
        values = np.asarray(values, np.int64 if values.dtype.kind == "i" else self.real)
        self.constants.append(numpy_helper.from_array(values, name))
        return name

    def reshaped(self, tensor: str, old: Shape, new: Shape) -> str:
        return tensor if old == new else self.node("Reshape", tensor, np.array([0, *new]))

    def formula(self, step: Formula) -> str:
        parts = []
        for length, formula in step.parts:
            shape = (*step.shape[: step.axis], length, *step.shape[step.axis + 1 :])
            indices = dict(
                zip("c" + self.program.axes, np.indices(shape, sparse=True), strict=True)
            )
            value = self._value(ast.parse(formula, mode="eval").body, indices)
            if not isinstance(value, str):
                batch = self.node("Shape", "u", end=1)
                value = self.node(
                    "Expand", value, self.node("Concat", batch, np.array(shape), axis=0)
                )
            parts.append(value)
        return parts[0] if len(parts) == 1 else self.node("Concat", *parts, axis=1 + step.axis)

    def convolution(self, step: Convolution) -> str:
        tables = self.program.tables
        kernel = np.concatenate([tables[name].values for name in step.kernels])
        source, bias = self.tensors[step.source], [tables[step.bias].values] if step.bias else []
        outputs, inputs, *taps = kernel.shape
        if math.prod(taps) > 1:
            tensor = self.node("Conv", source, kernel, *bias, kernel_shape=taps)
        else:  # Runtimes have no Conv in float64, or without cells.
            rows = self.node("Reshape", source, np.array([0, inputs, math.prod(step.shape[1:])]))
            tensor = self.node("MatMul", kernel.reshape(outputs, inputs), rows)
            tensor = self.node("Add", tensor, bias[0][:, None]) if bias else tensor
            tensor = self.node("Reshape", tensor, np.array([0, *step.shape]))
        return self.node("Tanh", tensor) if step.tanh else tensor

    def transform(self, step: Transform) -> str:
        for axis, n in zip(self.program.axes, self.program.cells, strict=True):
            if f"cas_{axis}" not in self.tensors:
                cas, j = self.program.tables[f"cas_{axis}"].values, np.arange(n)
                self.tensors[f"cas_{axis}"] = self._constant(cas[np.outer(j, j) % n])
        halfway = self.node("MatMul", self.tensors["cas_x"], self.tensors[step.target])
        return self.node("MatMul", halfway, self.tensors["cas_y"])

    def _value(self, node: ast.expr, indices: dict[str, NDArray]) -> Value:
        """Whatever does not depend on the state is computed here."""
        match node:
            case ast.Constant(value=number):
                return np.asarray(number)
            case ast.Name(id=name):
                return indices[name] if name in indices else self.program.tables[name].values
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.node("Neg", self._value(operand, indices))
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return self.node(name.title(), self._value(argument, indices))
            case ast.BinOp(left=left, op=op, right=right):
                (kind, compute), pair = _OPERATORS[type(op)], (left, right)
                values = [self._value(each, indices) for each in pair]
                if any(isinstance(each, str) for each in values):
                    return self.node(kind, *values)
                return np.asarray(compute(*values))
            case ast.Subscript(value=ast.Name(id=name), slice=inside):
                given = inside.elts if isinstance(inside, ast.Tuple) else [inside]
                chosen = [np.asarray(self._value(each, indices)) for each in given]
                if name in self.program.tables:
                    return np.asarray(self.program.tables[name].values[tuple(chosen)])
                return self._gathered(name, chosen)
        raise NotImplementedError(ast.unparse(node))

    def _gathered(self, name: str, chosen: list[NDArray]) -> str:
        tensor, shape = self.tensors[name], self.program.arrays.get(name, self.program.shape)
        if any(each.ndim and each.size > each.shape[axis] for axis, each in enumerate(chosen)):
            # An index depends on another axis than its own.
            flat = np.ravel_multi_index(np.broadcast_arrays(*chosen), shape)
            return self.node("Gather", self.node("Flatten", tensor), flat, axis=1)
        for axis, (each, size) in enumerate(zip(chosen, shape, strict=True), 1):
            if not np.array_equal(each.ravel(), np.arange(size)):
                tensor = self.node("Gather", tensor, each.ravel(), axis=axis)
        return tensor
