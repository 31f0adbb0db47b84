"""A closure as one Fortran 2008 module."""

import ast
import textwrap

from ..models.model import Model
from .comment import constants, layout, opening_comment
from .describe import describe
from .printer import TANH, TANH_COMMENT, TANH_RESULT, Printer
from .program import LARGEST_TABLE, Table

_MOST_LINES = 250
"""A statement may have 255 continuation lines."""


class Fortran(Printer):
    name = "Fortran"
    loop_start = "do {counter} = 0, {last}"
    loop_end = "end do"
    remark = "! {}"
    continuation = " &"
    real = "{!r}_real64"
    functions = {"abs": "abs", "sqrt": "sqrt", "copysign": "sign", "tanh": "fast_tanh"}
    x_is_contiguous = True

    def element(self, name: str, indices: list[str]) -> str:
        return f"{name}({', '.join(indices)})"

    def modulo(self, node: ast.BinOp) -> ast.expr:
        return ast.Call(ast.Name("mod"), [node.left, node.right], [])

    def statement(self, target: str, operator: str, value: str) -> str:
        return f"{target} = {value}" if operator == "=" else f"{target} = {target} + {value}"

    def module(self, public: dict[str, float]) -> list[str]:
        head = ["use, intrinsic :: iso_fortran_env, only: real64", "implicit none", "private"]
        head += ["public :: closure", ""]
        for name, value in public.items():
            kind = "integer" if isinstance(value, int) else "real(real64)"
            head.append(f"{kind}, parameter, public :: closure_{name} = {self.number(value)}")
        for name, table in self.tables.items():
            head += ["", *self.described(name), *self._constant(name, table)]
        procedures = [*self._subroutine(), *self._tanh() * ("fast_tanh" in self.words)]
        above, below = (textwrap.indent("\n".join(part), "  ") for part in (head, procedures))
        return ["module closure_model", above, "", "contains", below, "end module closure_model"]

    def _subroutine(self) -> list[str]:
        return [
            "",
            "! It is recursive so that its arrays are on the stack, not shared between threads.",
            "pure recursive subroutine closure(u, out)",
            f"  real(real64), intent(in) :: {self._declared('u')}",
            f"  real(real64), intent(out) :: {self._declared('out')}",
            *(f"  real(real64) :: {self._declared(name)}" for name in self.work),
            *[f"  integer :: {', '.join(self.counters)}"] * bool(self.counters),
            self.body,
            "end subroutine closure",
        ]

    def _tanh(self) -> list[str]:
        return [
            "",
            *self.comment(TANH_COMMENT),
            "pure real(real64) function fast_tanh(z)",
            "  real(real64), intent(in) :: z",
            "  real(real64) :: a, s, p, q",
            *(f"  {name} = {self.expression(value)}" for name, value in TANH),
            f"  fast_tanh = {self.expression(TANH_RESULT)}",
            "end function fast_tanh",
        ]

    def _declared(self, name: str) -> str:
        bounds = [f"0:{size - 1}" for size in self.sizes(name)]
        return self.element(name, bounds) if bounds else name

    def _constant(self, name: str, table: Table) -> list[str]:
        values, sizes = table.values, self.sizes(name)
        if values.size > LARGEST_TABLE:
            raise self.refusal(f"{name} has {values.size:,} values, more than gfortran takes")
        start = f"{'integer' if values.dtype.kind == 'i' else 'real(real64)'}, parameter ::"
        numbers = list(map(self.number, values.ravel().tolist()))
        if not sizes:
            return [f"{start} {name} = {numbers[0]}"]
        rows, parts = self.rows(numbers, "  "), {}
        if len(rows) > _MOST_LINES:
            for n, first in enumerate(range(0, len(rows), _MOST_LINES), 1):
                listed = _listed(rows[first : first + _MOST_LINES])
                parts[f"{name}_part_{n}"] = f"{start} {name}_part_{n}(*) = {listed}"
            rows = self.rows(list(parts), "  ")
        listed = f"reshape({_listed(rows)}, &\n  {sizes})" if len(sizes) > 1 else _listed(rows)
        return [*parts.values(), f"{start} {self._declared(name)} = {listed}"]


def _listed(rows: list[str]) -> str:
    return "[ &\n" + ", &\n".join(rows) + "]"


def fortran_files(model: Model, origin: str | None) -> list[bytes]:
    printer, card = Fortran(describe(model, tiled=True)), model.card
    axes = layout(card.domain, field_last=True)
    usage = (
        f"closure(u, out) takes and gives real(real64) arrays of shape "
        f"({', '.join(str(size) for _, size in axes)}), indexed "
        f"({', '.join(name for name, _ in axes)}) with any lower bounds."
    )
    text = opening_comment(card, origin, usage, printer.program.stack_bytes)
    comment = [f"! {line}".rstrip() for line in text]
    return ["\n".join([*comment, "", *printer.module(constants(card)), ""]).encode()]
