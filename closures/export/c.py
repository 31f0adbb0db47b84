"""A closure as one C99 file, and its header."""

import ast
import math

from numpy.typing import NDArray

from ..models.card import ModelCard
from ..models.model import Model
from .comment import constants, layout, opening_comment
from .describe import describe
from .printer import TANH, TANH_COMMENT, TANH_RESULT, WIDTH, Printer

_SIGNATURE = "void closure(const double *u, double *out)"


class C(Printer):
    name = "C"
    loop_start = "for (int {counter} = 0; {counter} < {count}; {counter}++) {{"
    loop_end = "}"
    remark = "/* {} */"
    continuation = ""
    real = "{!r}"
    functions = {"abs": "fabs", "sqrt": "sqrt", "copysign": "copysign", "tanh": "fast_tanh"}
    x_is_contiguous = False

    def element(self, name: str, indices: list[str]) -> str:
        if name not in ("u", "out"):
            return name + "".join(f"[{index}]" for index in indices)
        sizes, terms = self.sizes(name), []
        for axis, index in enumerate(indices):
            stride = math.prod(sizes[axis + 1 :])
            factor = index if index.isalnum() else f"({index})"
            terms.append(index if stride == 1 else f"{stride} * {factor}")
        return f"{name}[{' + '.join(terms)}]"

    def modulo(self, node: ast.BinOp) -> ast.expr:
        return node

    def statement(self, target: str, operator: str, value: str) -> str:
        return f"{target} {operator} {value};"

    def source(self) -> list[str]:
        lines = ["#include <math.h>", ""] * bool(self.words & {"fabs", "sqrt", "fast_tanh"})
        for name, table in self.tables.items():
            kind = "int" if table.values.dtype.kind == "i" else "double"
            start = f"static const {kind} {self._declared(name)} = "
            values = self._braced(table.values.squeeze(), "", len(start))
            lines += [*self.described(name), f"{start}{values};", ""]
        if "fast_tanh" in self.words:
            lines += [*self.comment(TANH_COMMENT), "static inline double fast_tanh(double z) {"]
            lines += ["  double a, s, p, q;"]
            lines += [f"  {name} = {self.expression(value)};" for name, value in TANH]
            lines += [f"  return {self.expression(TANH_RESULT)};", "}", ""]
        arrays = [f"  double {self._declared(name)};" for name in self.work]
        return [*lines, f"{_SIGNATURE};", "", f"{_SIGNATURE} {{", *arrays, self.body, "}"]

    def _declared(self, name: str) -> str:
        return name + "".join(f"[{size}]" for size in self.sizes(name))

    def _braced(self, values: NDArray, indent: str, taken: int = 0) -> str:
        """`taken` is how much of the line is in use."""
        if values.ndim == 0:
            return self.number(values.item())
        inner = indent + "  "
        if values.ndim > 1:
            lines = [inner + self._braced(each, inner, len(inner)) for each in values]
        else:
            numbers = list(map(self.number, values.tolist()))
            if taken + len(line := f"{{{', '.join(numbers)}}}") < WIDTH:
                return line
            lines = self.rows(numbers, inner)
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def c_files(model: Model, origin: str | None) -> list[bytes]:
    """The source, which does not need the header, and the header."""
    printer, card = C(describe(model, tiled=True)), model.card
    axes = layout(card.domain)
    array = "".join(f"[{size}]" for _, size in axes)
    usage = (
        f"closure(u, out) takes and gives double{array}, indexed "
        f"{''.join(f'[{name}]' for name, _ in axes)} from 0, with the last index contiguous."
    )
    text = opening_comment(card, origin, usage, printer.program.stack_bytes)
    comment = ["/*", *(f" * {line}".rstrip() for line in text), " */", ""]
    return ["\n".join([*comment, *rest, ""]).encode() for rest in (printer.source(), _header(card))]


def _header(card: ModelCard) -> list[str]:
    macros = [
        f"#define CLOSURE_{name.upper()} {value!r}" for name, value in constants(card).items()
    ]
    linkage = ["#ifdef __cplusplus", 'extern "C"', "#endif"]
    guard = ["#ifndef CLOSURE_H", "#define CLOSURE_H"]
    return [*guard, "", *macros, "", *linkage, f"{_SIGNATURE};", "", "#endif"]
