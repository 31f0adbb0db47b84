"""What an exported file says about itself: what it is for, and where it is valid."""

import math
import string
import textwrap

from ..architectures.cnn import Network
from ..architectures.eddy_viscosity import EddyViscosity
from ..architectures.polynomial import Polynomial
from ..architectures.user_module import UserModule
from ..models.card import ModelCard
from ..physics.domain import Domain
from ..physics.walls import Walls
from .program import AXES

_PLAIN = set(string.ascii_letters + string.digits + " _.,:@/+-=()")
_LONGEST_NAME = 80
_SOLVERS = {"tsit5": "Tsit5 (Runge-Kutta, order 5)", "etdrk4": "ETDRK4 (exponential, order 4)"}
_WARNING = (
    "Warning: a closure that was trained through a solver has learned that solver's error too. "
    "With another time step or scheme it may do worse, even if that is more accurate. "
    "To see how its score moves with the time step, run `closure-study evaluate --substeps`. "
    "It is valid only on this grid, with this discretisation and these coefficients."
)


def opening_comment(
    card: ModelCard, origin: str | None, usage: str, stack_bytes: int | None = None
) -> list[str]:
    """Lines that are safe inside a comment of any format."""
    domain, solver = card.domain, card.solver
    if stack_bytes is not None:
        usage += (
            " The two must not overlap. It keeps no state, so threads may call it at once, and it "
            f"needs about {math.ceil(stack_bytes / 1024)} KB of stack."
        )
    entries = {
        "Use": "du/dt = f(u) + closure(u), where f is the equation below on this grid."
        if card.physics
        else "du/dt = closure(u). It is a pure neural ODE, so add nothing of the equation below.",
        "Equation": _equation(card),
        "Grid": _grid(domain),
        "Fields": f"{', '.join(map(quoted, domain.fields))}.",
        "Arrays": usage,
        "Closure": _closure(card),
        "Time step": f"{card.dt / solver.substeps:.10g} with {_SOLVERS[solver.name]}, which is "
        f"the snapshots' interval of {card.dt:.10g} in {solver.substeps} "
        f"substep{'s' * (solver.substeps > 1)}.",
    }
    lines = [*_wrap(f"A closure exported by closure-study{_from(origin)}."), ""]
    for key, text in entries.items():
        lines += _wrap(f"{key + ':':11}{text}", " " * 11)
    return [*lines, "", *_wrap(_WARNING)]


def quoted(name: str) -> str:
    """A user's text, with nothing that could end a comment, join lines or start a directive."""
    name = name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}..."
    return '"' + "".join(c if c in _PLAIN else f"<U+{ord(c):04X}>" for c in name) + '"'


def layout(domain: Domain, *, field_last: bool = False) -> list[tuple[str, int]]:
    """The name and length of each of a state's axes."""
    space = list(zip(AXES, domain.sizes, strict=False))
    field = [("field", len(domain.fields))] * domain.has_field_axis
    return space + field if field_last else field + space


def constants(card: ModelCard) -> dict[str, float]:
    """The numbers that a solver needs, for it to take from the exported file."""
    domain = card.domain
    found: dict[str, float] = {"size": domain.size, "fields": len(domain.fields)}
    found |= {f"n{axis}": n for axis, n in zip(AXES, domain.sizes, strict=False)}
    if domain.has_grid:
        found |= {f"d{axis}": width for axis, width in zip(AXES, domain.spacings, strict=False)}
    return found | {"dt": card.dt / card.solver.substeps, "substeps": card.solver.substeps}


def _wrap(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, 96, subsequent_indent=indent, break_on_hyphens=False)


def _from(origin: str | None) -> str:
    return f" from {quoted(origin)}" if origin else ""


def _equation(card: ModelCard) -> str:
    equation = card.equation
    values = [f"{quoted(name)} = {value:.10g}" for name, value in equation.coefficients.items()]
    form = "" if card.discretisation == "ode" else f" in {card.discretisation} form"
    return f"{quoted(equation.name)}{form}{', with ' * bool(values)}{', '.join(values)}."


def _grid(domain: Domain) -> str:
    if not domain.has_grid:
        ring = f", on a ring of {domain.cells}" if domain.dimensions else ""
        return f"None. It is a system of ODEs{ring}."
    cells = " x ".join(map(str, domain.sizes))
    extent = " x ".join(f"[0, {length:.10g}]" for length in domain.lengths)
    text = f"{cells} equal cells on {extent}, with values at their centres"
    if domain.walls is None:
        return f"{text}, periodic."
    walls = map(_walls, domain.fields, domain.walls)
    return f"{text}, between walls: {'; '.join(walls)}. The closure makes its own ghost cells."


def _walls(field: str, walls: Walls) -> str:
    left, right = (f"{wall.kind.title()} {wall.value:.10g}" for wall in (walls.left, walls.right))
    return f"{quoted(field)} is {left} on the left and {right} on the right"


def _closure(card: ModelCard) -> str:
    match closure := card.network:
        case Network():
            text = f"A CNN with channels {list(closure.layer_sizes)} and width {closure.width}"
        case Polynomial():
            text = f"A polynomial of degree {closure.degree} and width {closure.width}"
        case UserModule():
            text = f"The Flax module in {quoted(closure.file)}"
        case _:
            assert isinstance(closure, EddyViscosity)
            return "Smagorinsky's eddy viscosity."
    return f"{text}, in {closure.form} form, with {closure.parameters} parameters."
