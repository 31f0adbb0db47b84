"""A program as loops. `c.py` and `fortran.py` give only the spelling, and the text around them."""

import ast
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import ClassVar

from ..common.errors import InputError
from .program import Convolution, Formula, Program, Step, Table, Tiles, Transform

WIDTH = 100
STACK_BYTES = 6 * 2**20
"""Of the 8 MB that Linux gives a thread."""
_MOST_VALUES = 2**21
_WRITTEN_TAPS = 15
_HARD_SPACE = "\N{NO-BREAK SPACE}"

TANH_COMMENT = (
    "tanh(z) to within 1e-14, without a branch, so that it becomes vector code. With a = "
    "min(|z|, 20) / 16, p / q is a Pade approximant of exp(2 a), whose 16th power is exp(2 |z|)."
)
TANH = [
    ("a", "abs(z) - 20.0"),
    ("a", "1.25 + 0.03125 * (a - abs(a))"),
    ("s", "a * a"),
    ("a", "a * (945.0 + s * (105.0 + s))"),
    ("s", "945.0 + s * (420.0 + s * 15.0)"),
    ("p", "(s + a) * (s + a)"),
    ("q", "(s - a) * (s - a)"),
    *[("p", "p * p"), ("q", "q * q")] * 3,
]
TANH_RESULT = "copysign((p - q) / (p + q), z)"


class Printer(ABC):
    """Axes of length 1 are left out of arrays, and so are loops that would run once."""

    name: ClassVar[str]
    loop_start: ClassVar[str]
    loop_end: ClassVar[str]
    remark: ClassVar[str]
    continuation: ClassVar[str]
    real: ClassVar[str]
    functions: ClassVar[dict[str, str]]
    x_is_contiguous: ClassVar[bool]

    @abstractmethod
    def element(self, name: str, indices: list[str]) -> str:
        """`indices` are in the order of `order`."""

    @abstractmethod
    def modulo(self, node: ast.BinOp) -> ast.expr: ...

    @abstractmethod
    def statement(self, target: str, operator: str, value: str) -> str: ...

    def __init__(self, program: Program) -> None:
        self.program = program
        self.shapes = {"u": program.shape, "out": program.shape} | program.arrays
        self.shapes |= {name: table.values.shape for name, table in program.tables.items()}
        self._check_size()
        self._lines: list[str] = []
        self._depth = 1
        self._zeros: set[str] = set()
        self.counters: list[str] = []
        self.work = dict(program.arrays)
        for step in program.steps:
            self._step(step)
        self.body = "\n".join(self._lines)
        self.words = set(re.findall(r"\w+", self._code()))

    def _code(self) -> str:
        start = self.remark.partition("{}")[0]
        return "\n".join(line for line in self._lines if not line.lstrip().startswith(start))

    def _check_size(self) -> None:
        if (size := self.program.stack_bytes) > STACK_BYTES:
            raise self.refusal(
                f"its arrays need {size / 2**20:.1f} MB of stack, and {STACK_BYTES >> 20} are safe"
            )
        if (count := sum(each.values.size for each in self.program.tables.values())) > _MOST_VALUES:
            raise self.refusal(f"it has {count:,} constants, over the limit of {_MOST_VALUES:,}")

    def refusal(self, cause: str) -> InputError:
        return InputError(f"this closure is too large for {self.name}: {cause}. Use --format onnx.")

    @property
    def tables(self) -> dict[str, Table]:
        """Those in use, since compilers warn of the others."""
        return {name: table for name, table in self.program.tables.items() if name in self.words}

    def order(self, name: str) -> list[int]:
        """The axes of an array or a table, as this language writes them."""
        shape = self.shapes[name]
        axes = list(range(len(shape)))
        if self.x_is_contiguous:
            axes = axes[::-1] if name in self.program.tables else [*axes[1:], 0]
        return [axis for axis in axes if shape[axis] > 1] or [0] * (name in ("u", "out"))

    def sizes(self, name: str) -> list[int]:
        return [self.shapes[name][axis] for axis in self.order(name)]

    def described(self, name: str) -> list[str]:
        """A table's comment."""
        table = self.program.tables[name]
        axes = ", ".join(table.axes[axis] for axis in self.order(name) if table.axes)
        return self.comment(table.comment + f" Indices: {axes}." * bool(axes))

    def number(self, value: float) -> str:
        return self.real.format(value) if isinstance(value, float) else str(value)

    def expression(self, formula: str) -> str:
        return ast.unparse(self._spelt(ast.parse(formula, mode="eval").body))

    def comment(self, text: str, indent: str = "") -> list[str]:
        lines = textwrap.wrap(text, WIDTH - len(indent) - len(self.remark))
        return [indent + self.remark.format(line) for line in lines]

    def wrapped(self, code: str, indent: str = "") -> str:
        """A sum is broken between its terms, unless they are long."""
        terms = [
            t if len(t) > WIDTH / 2 else t.replace(" ", _HARD_SPACE) for t in code.split(" + ")
        ]
        lines = textwrap.wrap(
            f" +{_HARD_SPACE}".join(terms),
            WIDTH - len(self.continuation),
            initial_indent=indent,
            subsequent_indent=indent + "    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        return f"{self.continuation}\n".join(lines).replace(_HARD_SPACE, " ")

    def rows(self, numbers: Sequence[str], indent: str) -> list[str]:
        """Lines of numbers with commas between them."""
        count = (WIDTH - len(indent) - 2) // (max(map(len, numbers)) + 2)
        return [indent + ", ".join(numbers[n : n + count]) for n in range(0, len(numbers), count)]

    def _spelt(self, node: ast.expr) -> ast.expr:
        """Whatever Python would not print as wanted becomes a name that holds the text."""
        match node:
            case ast.Name(id=name) if name in self._zeros:
                return ast.Name("0")
            case ast.Constant(value=int() | float() as value):
                return ast.Name(self.number(value))
            case ast.UnaryOp(op=op, operand=operand):
                return ast.UnaryOp(op, self._spelt(operand))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return ast.Call(ast.Name(self.functions[name]), [*map(self._spelt, arguments)], [])
            case ast.Subscript(value=ast.Name(id=name), slice=inside):
                given = inside.elts if isinstance(inside, ast.Tuple) else [inside]
                indices = [ast.unparse(self._spelt(given[axis])) for axis in self.order(name)]
                text = self.element(name, indices) if indices else name
                return ast.Name(text.replace(" ", _HARD_SPACE))
            case ast.BinOp(left=left, op=op, right=right):
                left, right = self._spelt(left), self._spelt(right)
                if isinstance(op, ast.Add) and "0" in (ast.unparse(left), ast.unparse(right)):
                    return right if ast.unparse(left) == "0" else left
                spelt = ast.BinOp(left, op, right)
                return self.modulo(spelt) if isinstance(op, ast.Mod) else spelt
        return node

    def _step(self, step: Step) -> None:

        self._lines += ["", *self.comment(step.comment, self._indent)]
        match step:
            case Formula():
                self._formula(step)
            case Convolution():
                self._convolution(step)
            case Transform():
                self._transform(step)
            case Tiles():
                with self._loop("tile", step.count):
                    for each in step.steps:
                        self._step(each)

    def _formula(self, step: Formula) -> None:
        first = 0
        for count, formula in step.parts:
            shape, index = list(step.shape), ["c", *self.program.axes]
            if step.tiled:
                index[1:] = [f"tile_{axis}[tile] + {axis}" for axis in index[1:]]
            shape[step.axis], index[step.axis] = count, f"{first} + {index[step.axis]}"
            with self._loop("c", shape[0]):
                self._in_cells(shape[1:], self.program.at(step.target, *index), "=", formula)
            first += count

    def _convolution(self, step: Convolution) -> None:
        first, cells = 0, step.shape[1:]
        for kernel in step.kernels:
            outputs, inputs, *taps = self.shapes[kernel]
            target = self.program.at(step.target, f"{first} + o")
            # A short row of taps is one sum, which spares storing each partial one.
            written = bool(taps) and taps[-1] <= _WRITTEN_TAPS
            counters = list("kl"[: len(taps) - written])
            choices = [[*counters, str(n)] for n in range(taps[-1])] if written else [counters]
            products = []
            for tap in choices:
                cell = [f"{axis} + {k}" for axis, k in zip(self.program.axes, tap, strict=True)]
                weight = f"{kernel}[{', '.join(['o', 'i', *tap])}]"
                products.append(f"{weight} * {self.program.at(step.source, 'i', *cell)}")
            with self._loop("o", outputs):
                start = f"{step.bias}[{first} + o]" if step.bias else "0.0"
                self._in_cells(cells, target, "=", start)
                with self._loops([("i", inputs), *zip(counters, taps, strict=False)]):
                    self._in_cells(cells, target, "+=", " + ".join(products))
                if step.tanh:
                    self._in_cells(cells, target, "=", f"tanh({target})")
            first += outputs

    def _transform(self, step: Transform) -> None:
        channels, *cells = step.shape
        self.shapes["wave"] = self.work["wave"] = (1, max(cells))
        passes = [
            ("x", "halfway[0, x, y]", f"{step.target}[c, k, y]"),
            ("y", f"{step.target}[c, x, y]", "halfway[0, x, k]"),
        ]
        with self._loop("c", channels):
            for (axis, target, source), n in zip(passes, cells, strict=True):
                self._in_cells(cells, target, "=", "0.0")
                with self._loop("k", n):
                    with self._loop(axis, n):
                        self._assign(f"wave[0, {axis}]", "=", f"cas_{axis}[k * {axis} % {n}]")
                    self._in_cells(cells, target, "+=", f"wave[0, {axis}] * {source}")

    def _in_cells(self, cells: Sequence[int], *assignment: str) -> None:
        loops = list(zip(self.program.axes, cells, strict=True))
        with self._loops(loops[::-1] if self.x_is_contiguous else loops):
            self._assign(*assignment)

    def _assign(self, target: str, operator: str, formula: str) -> None:
        code = self.statement(self.expression(target), operator, self.expression(formula))
        self._lines.append(self.wrapped(code, self._indent))

    @contextmanager
    def _loops(self, loops: list[tuple[str, int]]) -> Iterator[None]:
        with ExitStack() as stack:
            for loop in loops:
                stack.enter_context(self._loop(*loop))
            yield

    @contextmanager
    def _loop(self, counter: str, count: int) -> Iterator[None]:
        if count == 1:
            self._zeros.add(counter)
            yield
            self._zeros.remove(counter)
            return
        self.counters += [counter] * (counter not in self.counters)
        start = self.loop_start.format(counter=counter, count=count, last=count - 1)
        self._lines.append(self._indent + start)
        self._depth += 1
        yield
        self._depth -= 1
        self._lines.append(self._indent + self.loop_end)

    @property
    def _indent(self) -> str:
        return "  " * self._depth
