"""The largest sizes that can be asked for. `docs/study-files.md` lists them.

They are checked where a request is read, never in a stored type, so that old studies still open.
"""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from .errors import InputError
from .processor import granted


class Limit(NamedTuple):
    most: int
    unit: str
    remedy: str


_STEPS = Limit(100_000, "steps a snapshot", "Give fewer, and lower dt if stability needs it.")
_PERIOD = Limit(10**9, "epochs", "Give fewer.")

LIMITS = {
    "cells": Limit(2**16, "cells", "Use a coarser grid."),
    "fine_cells": Limit(2**20, "cells", "Use a coarser grid."),
    "snapshots": Limit(10**8, "snapshots", "Give fewer."),
    "trajectories": Limit(10**6, "trajectories in a split", "Give fewer."),
    "fine_substeps": _STEPS,
    "stable substeps": _STEPS._replace(remedy="Lower dt or cells, or raise length."),
    "stride": Limit(10**9, "snapshots", "Leave it out to score each trajectory once."),
    "data set": Limit(256, "GiB", "Lower trajectories, snapshots or cells."),
    "scoring": Limit(10**9, "steps over all roll-outs", "Raise stride, or lower horizon."),
    "code": Limit(2**24, "bytes", "Install the larger modules as a package."),
    "substeps": _STEPS,
    "epochs": Limit(10**8, "epochs", "Give fewer; a later run can add more."),
    "validate_every": _PERIOD,
    "restart_every": _PERIOD,
    "cut_every": Limit(10**9, "steps", "Leave it out to keep the whole gradient."),
    "batch_size": Limit(10**9, "samples", "Give fewer."),
    "probes": Limit(100_000, "probes", "Give fewer."),
    "rtol": Limit(12, "digits", "Raise it: training is in float32, which has 7."),
    "stages": Limit(1000, "stages", "List fewer."),
    "channels": Limit(4096, "channels in a layer", "Give fewer."),
    "layers": Limit(256, "layers", "List fewer channels."),
    "width": Limit(4097, "cells", "Use a narrower kernel."),
    "network": Limit(10**8, "parameters", "Lower channels or width."),
    "degree": Limit(32, "factors in a term", "Lower it."),
    "polynomial": Limit(4096, "terms", "Lower degree or width."),
    "refine": Limit(2**20, "cells", "Lower it."),
    "batch": Limit(256, "GiB", "Lower batch_size, n_t, substeps or channels."),
    "trials": Limit(100_000, "trials", "Lower it."),
    "cpus": Limit(1024, "CPUs a trial", "Give at most what one node has."),
    "gpus": Limit(64, "GPUs a trial", "Give at most what one node has."),
    "at_once": Limit(100_000, "trials", "Leave it out to run as many as fit."),
    "steps": Limit(10**8, "steps", "Predict fewer, and go on from the last state."),
    "prediction": Limit(16, "GiB", "Predict fewer steps or trajectories at a time."),
    "gradients": Limit(1000, "pairs of n_t and rtol", "Give fewer."),
}


def check_limits(sizes: Mapping[str, object]) -> None:
    """Refuses the first number that is over the limit of its name. Other entries are ignored."""
    for name, size in sizes.items():
        if name in LIMITS and isinstance(size, int | float) and size > LIMITS[name].most:
            most, unit, remedy = LIMITS[name]
            raise InputError(
                f"{name}: this asks for {_amount(size)} {unit}, "
                f"over the limit of {most:,}. {remedy}"
            )


def check_memory(name: str, size: int, remedy: str) -> None:
    """Refuses work of `size` bytes that would be done on this machine, and cannot fit it."""
    memory = granted().memory
    if size > memory:
        raise InputError(
            f"{name}: this needs {_amount(gibibytes(size))} GiB of memory, and this machine has "
            f"{memory / 2**30:.1f} for this process. {remedy}"
        )


def gibibytes(size: int) -> int:
    """Rounded up."""
    return -(-size // 2**30)


def _amount(size: float) -> str:
    return f"{size:,.15g}" if size < 1e15 else f"{Decimal(size):.3g}"
