"""A small problem of each kind beyond one periodic scalar, and its data."""

from functools import cache
from pathlib import Path

from closure_study.closures.data.generate import Chunk, generate_chunk
from closure_study.closures.problems.dataset import scales_of
from closure_study.closures.problems.entry import parse_problem

EQUATIONS = Path(__file__).parent / "equations"
_SMALL = {"trajectories": {"train": 3, "validation": 2, "test": 2}, "long_run_steps": 12}
_WATER = {"equation": "shallow-water", "cells": 16, "fine_cells": 64, "snapshots": 9}
_WATER |= {"viscosity": 0.05, "fine_substeps": 8}

ENTRIES = {
    name: entry | _SMALL
    for name, entry in {
        "two-fields": _WATER,
        "two-fields-between-walls": _WATER | {"boundary": {"h": "neumann", "u": "dirichlet"}},
        "walls": {"equation": "burgers", "cells": 16, "fine_cells": 64, "snapshots": 9}
        | {"viscosity": 0.02, "fine_substeps": 8}
        | {"boundary": {"left": {"dirichlet": 0.5}, "right": {"neumann": -1}}},
        "forced": {"equation": str(EQUATIONS / "stirred.py"), "fine_substeps": 8},
        "ring": {"equation": "lorenz96", "fast": 4, "snapshots": 41, "transient": 20},
        "no-cells": {"equation": str(EQUATIONS / "lorenz63.py")},
        "vorticity": {"equation": "kolmogorov", "cells": [12, 16], "fine_cells": [24, 32]}
        | {"snapshots": 11, "transient": 2, "viscosity": 0.02, "pulsation": 0.5, "frequency": 5},
        "velocity": {"equation": str(EQUATIONS / "burgers_2d.py"), "fine_substeps": 4},
    }.items()
}


@cache
def problem_and_train(name, **changes):
    """The problem, with its scales, and its training data."""
    return _with_train(ENTRIES[name] | changes)


def _with_train(entry):
    problem = parse_problem(entry)
    train = generate_chunk(problem, Chunk("train", range(3)))
    if problem.awaits_scales:
        problem = problem.model_copy(update={"scales": scales_of(problem, train)})
    return problem, train


@cache
def unequal_fields(unit):
    """As `problem_and_train`, for two fields of which the second is about `unit` in size."""
    return _with_train({"equation": str(EQUATIONS / "unequal.py"), "unit": unit} | _SMALL)
