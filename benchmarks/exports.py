"""One call of an exported closure: in C, in Fortran and in onnxruntime."""

import ctypes
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from onnx import helper

from closure_study import study
from closure_study.closures import Model
from closure_study.closures.export.onnx_graph import OPSET, states
from closure_study.closures.export.runtimes import session_of
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.stage import initial_weights
from closure_study.trainables.methods.strategies import card_of

from .timing import Rows, in_turns

COMPILED = {
    "C, `-O2`": ("c", "cc -O2", "closure"),
    "C, `-O3 -march=native`": ("c", "cc -O3 -march=native", "closure"),
    "Fortran, `-O2`": ("f90", "gfortran -O2", "__closure_model_MOD_closure"),
}
"""The suffix, the compiler, and the name that it gives the closure."""


def exports() -> Rows:
    yield "The paper's network", *COMPILED, "onnxruntime", "onnxruntime, empty graph"
    for name, equation in (("Burgers", "burgers"), ("KS", "ks")):
        problem = parse_problem(equation)
        settings = resolve({"method": "derivative"}, problem)
        model = Model(card_of(settings, problem), initial_weights(settings, 0))
        u = np.sin(2 * np.pi * np.arange(problem.cells) / problem.cells)
        with TemporaryDirectory() as scratch:
            calls = [_compiled(model, u, Path(scratch), *each) for each in COMPILED.values()]
            graph = Path(study.export(model, Path(scratch, "closure.onnx"))).read_bytes()
        given = {"u": u[None].astype(np.float32)}
        calls += [partial(session_of(each).run, None, given) for each in (graph, _empty(u.shape))]
        label = f"{name}: {model.weights.size} parameters, {problem.cells} cells"
        yield label, *(f"{np.median(turns) * 1e6:.1f} µs" for turns in in_turns(*calls))


def _compiled(model: Model, u: Any, folder: Path, suffix: str, command: str, symbol: str) -> Any:
    source = study.export(model, folder / f"closure.{suffix}", force=True)
    library = folder / f"{command}.so"
    subprocess.run(
        [*command.split(), "-fPIC", "-shared", source, "-o", library], check=True, cwd=folder
    )
    pointers = (each.ctypes.data_as(ctypes.c_void_p) for each in (u, np.empty_like(u)))
    return partial(getattr(ctypes.CDLL(str(library)), symbol), *pointers)


def _empty(shape: tuple[int, ...]) -> bytes:
    """What a call costs that computes nothing, which includes Python's part."""
    copy = helper.make_node("Identity", ["u"], ["closure"])
    graph = helper.make_graph([copy], "empty", [states("u", shape)], [states("closure", shape)])
    opsets = [helper.make_opsetid("", OPSET)]
    return helper.make_model_gen_version(graph, opset_imports=opsets).SerializeToString()
