"""The built-in closures as programs. Each function mirrors a part of `architectures`."""

import math
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import NDArray

from ..architectures.cnn import Network
from ..architectures.eddy_viscosity import EddyViscosity
from ..architectures.polynomial import Polynomial
from ..models.model import Model
from ..physics.domain import Domain
from ..physics.walls import mirrored
from . import spectral
from .program import LARGEST_TABLE, Convolution, Formula, Program, Shape, Tiles

Stencil = Network | Polynomial
Arrays = dict[str, NDArray]

_TILE_BYTES = 2**20
_SMALLEST_TILE = 4


def describe(model: Model, *, tiled: bool) -> Program:
    """With `tiled`, a large grid is worked through in tiles, so that the arrays stay small."""
    closure, domain = model.card.network, model.card.domain
    assert isinstance(closure, Stencil | EddyViscosity)
    program = Program((len(domain.fields), *domain.sizes))
    arrays = closure.unflatten(model.weights)
    if isinstance(closure, EddyViscosity):
        program.table("c_squared", arrays["c_squared"][0], "The square of Smagorinsky's constant.")
        (_eddy_flux if domain.dimensions == 1 else spectral.eddy_viscosity)(program, domain)
    else:
        tile = _tile(closure, domain) if tiled else domain.sizes
        _stencil(program, closure, arrays, domain, tile)
    if "flux" in program.arrays:
        (_divergence if domain.periodic else _divergence_between_walls)(program)
    if isinstance(closure, Stencil) and closure.high_pass:
        spectral.high_pass(program, domain, closure.high_pass)
    return program


def _eddy_flux(program: Program, domain: Domain) -> None:
    (viscous,), cells = domain.viscous_fields, domain.cells
    field = domain.fields.index(viscous)
    program.table("dx", domain.dx, "The width of a cell.")
    jump = f"u[{field}, x] - u[{field}, (x + {cells - 1}) % {cells}]"
    program.define("jump", "The velocity's jump across each cell's lower face.", (1, jump))
    flux = "c_squared * abs(jump[0, x]) * jump[0, x] / dx"
    parts = [(1, flux if name == viscous else "0.0") for name in domain.fields]
    program.define("flux", "nu u_x / dx at that face, with nu = (C dx)^2 |u_x|.", *parts)


def _stencil(
    program: Program, closure: Stencil, arrays: Arrays, domain: Domain, tile: Shape
) -> None:
    if closure.strain:
        spectral.strain_of_vorticity(program, domain)
        if closure.scales:
            spread = closure.scales.spreads[domain.fields.index(domain.viscous_fields[0])] / 2
            program.table("strain_spread", spread, "Half the vorticity's standard deviation.")
    if not domain.periodic and closure.reach:
        _ghost_cells(program, domain, closure.reach)
    first, tiled = len(program.steps), tile != domain.sizes
    _inputs(program, closure, tile, tiled)
    if isinstance(closure, Network):
        _network(program, closure, arrays)
    else:
        _polynomial(program, closure, arrays, tile)
    _scaled_outputs(program, closure, tile, tiled)
    if tiled:
        # The last tile along an axis overlaps the one before, so that all have one size.
        starts = [[*range(0, n - t, t), n - t] for n, t in zip(domain.sizes, tile, strict=True)]
        corners = np.array(list(product(*starts)))
        for axis, column in zip(program.axes, corners.T, strict=True):
            program.table(f"tile_{axis}", column, f"Each tile's first cell along {axis}.")
        comment = f"In tiles of {' x '.join(map(str, tile))} cells, which keeps the arrays small."
        program.steps[first:] = [Tiles(comment, len(corners), program.steps[first:])]


def _tile(closure: Stencil, domain: Domain) -> Shape:
    channels = sum(closure.layer_sizes) if isinstance(closure, Network) else closure.parameters
    tile = list(domain.sizes)
    while 8 * channels * math.prod(n + 2 * closure.reach for n in tile) > _TILE_BYTES:
        if (longest := max(tile, default=0)) <= max(_SMALLEST_TILE, closure.reach):
            break
        tile[tile.index(longest)] = 2 * math.ceil(longest / 4)  # Even loops become vector code.
    return tuple(tile)


def _ghost_cells(program: Program, domain: Domain, ghosts: int) -> None:
    (fields, cells), parts = program.shape, []
    for side, first in (("left", -ghosts), ("right", cells)):
        positions = np.arange(first, first + ghosts)
        signs = domain.mirror(np.ones(domain.shape), positions).reshape(fields, ghosts)
        offsets = domain.pad(np.zeros(domain.shape), ghosts)[..., positions + ghosts]
        program.table(
            f"{side}_cell", mirrored(positions, cells), f"The cell that each {side} ghost mirrors."
        )
        program.table(f"{side}_sign", signs, "-1 for a Dirichlet wall, and 1 for a Neumann wall.")
        program.table(
            f"{side}_offset", offsets.reshape(fields, ghosts), "What the walls' values add."
        )
        parts.append((ghosts, f"{side}_sign[c, x] * u[c, {side}_cell[x]] + {side}_offset[c, x]"))
    parts.insert(1, (cells, "u[c, x]"))
    comment = "The state, with ghost cells beyond the walls."
    program.add(Formula(comment, "padded", (fields, cells + 2 * ghosts), parts, axis=1))


def _inputs(program: Program, closure: Stencil, tile: Shape, tiled: bool) -> None:
    reach, padded = closure.reach, "padded" in program.arrays
    cell = [f"tile_{axis}[tile] + {axis}" if tiled else axis for axis in program.axes]
    comment = "The inputs"
    if reach and cell and not padded:
        cell = [f"({i} + {-reach % n}) % {n}" for i, n in zip(cell, program.cells, strict=True)]
        comment += f", continued periodically by {reach} at each end"
    field, strain = (program.at(a, "c", *cell) for a in ("padded" if padded else "u", "strain"))
    if scales := closure.scales:
        program.table("means", scales.means, "Each field's mean in the training data.")
        program.table("spreads", scales.spreads, "Each field's standard deviation there.")
        field, comment = f"({field} - means[c]) / spreads[c]", f"{comment}, scaled"
    parts = [(closure.fields, field)]
    if closure.strain:
        parts.append((2, f"{strain} / strain_spread" if scales else strain))
    program.define("inputs", f"{comment}.", *parts, cells=tuple(n + 2 * reach for n in tile))


def _network(program: Program, closure: Network, arrays: Arrays) -> None:
    (count, *cells), value = program.arrays["inputs"], program.at("inputs")
    parts = (count, value), (count, f"{value} * {value}")
    source = program.define("features", "Those, and their squares.", *parts, cells=tuple(cells))
    layers = len(closure.channels) - 1
    for layer in range(1, layers + 1):
        kernel = np.moveaxis(arrays[f"kernel_{layer - 1}"], (-1, -2), (0, 1))
        kernels = _kernels(program, f"kernel_{layer}", kernel, f"The weights of layer {layer}.")
        bias = program.table(f"bias_{layer}", arrays[f"bias_{layer - 1}"], "Its biases.")
        cells = [n - closure.width + 1 for n in cells]
        hidden, shape = layer < layers, (len(kernel), *cells)
        target = f"hidden_{layer}" if hidden else "outputs"
        source = program.add(
            Convolution(f"Layer {layer} of {layers}.", target, shape, source, kernels, bias, hidden)
        )


def _polynomial(program: Program, closure: Polynomial, arrays: Arrays, tile: Shape) -> None:
    values = "inputs"
    if closure.reach and tile:
        stencil = np.array(list(np.ndindex(closure.input_count, *[closure.width] * len(tile)))).T
        program.table("stencil_input", stencil[0], "The input that each value of the stencil is.")
        for axis, offsets in zip(program.axes, stencil[1:], strict=True):
            program.table(f"stencil_{axis}", offsets, f"Its place in the stencil along {axis}.")
        cell = [f"{axis} + stencil_{axis}[c]" for axis in program.axes]
        part = stencil.shape[1], program.at("inputs", "stencil_input[c]", *cell)
        values = program.define("stencil", "The values around each cell.", part, cells=tile)
    count, degrees = program.arrays[values][0], range(1, closure.degree + 1)
    parts = [(count, program.at(values))]
    for degree in degrees[1:]:
        chosen = list(combinations_with_replacement(range(count), degree))
        table = program.table(
            f"factors_{degree}", chosen, f"The values in each monomial of degree {degree}."
        )
        factors = (program.at(values, f"{table}[c, {n}]") for n in range(degree))
        parts.append((len(chosen), " * ".join(factors)))
    program.define("monomials", "The monomials, by degree.", *parts, cells=tile)

    outputs = closure.output_count
    rows = np.concatenate([arrays[f"degree_{d}"].reshape(-1, outputs) for d in degrees])
    kernel = rows.T.reshape(outputs, -1, *[1] * len(tile))
    kernels = _kernels(program, "coefficients", kernel, "The coefficient of each monomial.")
    constant = None
    if "degree_0" in arrays:
        constant = program.table("constant", arrays["degree_0"].ravel(), "The constant term.")
    shape = (outputs, *tile)
    program.add(
        Convolution("The polynomial.", "outputs", shape, "monomials", kernels, constant, False)
    )


def _kernels(program: Program, name: str, kernel: NDArray, comment: str) -> list[str]:
    rows = max(1, LARGEST_TABLE // kernel[0].size)
    axes = "output", "input", *(f"tap along {axis}" for axis in program.axes)
    names = {n: f"{name}_from_{n}" if n else name for n in range(0, len(kernel), rows)}
    return [program.table(each, kernel[n : n + rows], comment, *axes) for n, each in names.items()]


def _scaled_outputs(program: Program, closure: Stencil, tile: Shape, tiled: bool) -> None:
    fields, count = closure.fields, closure.output_count
    factor = " * spreads[c]" * bool(closure.scales)
    parts = [(fields, program.at("outputs", f"{n} + c") + factor) for n in range(0, count, fields)]
    target, comment = "out", "The term."
    if closure.form == "flux":
        target = "flux"
        comment = "Minus the flux through each cell's lower face, over the cell's width."
        program.arrays[target] = (count, *program.cells)
    program.add(Formula(comment, target, (count, *tile), parts, tiled=tiled))


def _divergence(program: Program) -> None:
    fields, differences = program.shape[0], []
    for number, (axis, n) in enumerate(zip(program.axes, program.cells, strict=True)):
        above = [f"({each} + 1) % {n}" if each == axis else each for each in program.axes]
        channel = f"{number * fields} + c"
        differences.append(f"{program.at('flux', channel, *above)} - {program.at('flux', channel)}")
    comment = "The term: what flows into each cell, less what flows out."
    program.define("out", comment, (fields, " + ".join(f"({each})" for each in differences)))


def _divergence_between_walls(program: Program) -> None:
    (cells,) = program.cells
    inner = cells - 2, "flux[c, x + 2] - flux[c, x + 1]"
    parts = [(1, "flux[c, 1]"), inner, (1, f"-flux[c, {cells - 1}]")]
    comment = "The term: what flows into each cell, less what flows out. Nothing passes a wall."
    program.add(Formula(comment, "out", program.shape, parts, axis=1))
