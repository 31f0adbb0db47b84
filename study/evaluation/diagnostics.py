"""`diagnose`: the costly measurements behind the report's "Diagnostics" section."""

from collections.abc import Callable, Sequence

import polars as pl

from ...analysis.ranking import featured, leaderboard
from ...analysis.records import Place
from ...closures.common.errors import InputError
from ...closures.common.files import Location
from ...closures.common.limits import check_limits
from ...closures.models.model import Model
from ...closures.problems.dataset import read_split
from ...closures.problems.problem import Problem
from ..storage.folder import StudyFolder, locate_storage
from .rollouts import report, write_frame, write_rollouts

WINDOWS = (1, 4, 24, 144)
"""With the paper's for opt-disc: 24 and 144 for KS, and for Burgers all 64 that its data have."""
TOLERANCES = (1e-3, 1e-4, 1e-5)
SAMPLES = 8
"""Test roll-outs, and training windows."""
WINDOWS_IN_2D, SAMPLES_IN_2D = (1, 4, 16), 2
"""A state costs a hundred times as much there."""


def diagnose(
    name: str,
    *,
    storage: Place | None = None,
    n_t: Sequence[int] | None = None,
    rtol: Sequence[float] | None = None,
    notify: Callable[[str], object] = print,
) -> Location:
    """Measures error bounds and gradients at each method's winner, and rebuilds the report.

    Gradients are taken over windows of each `n_t`, and the adjoint's at each `rtol`. Returns the
    path of the report's `index.html`. Raises `InputError` if the study has no winner or no data.

        >>> study.diagnose("quickstart", n_t=[4], rtol=[1e-3])
    """
    folder = StudyFolder.existing(locate_storage(storage), name)
    problem = folder.problem()
    windows, tolerances = _windows(problem, n_t), _tolerances(rtol)
    check_limits({"gradients": len(windows) * len(tolerances)})
    samples = SAMPLES_IN_2D if problem.domain.dimensions == 2 else SAMPLES
    winners = featured(leaderboard(folder.results())).filter("eligible")
    winners = winners.unique("method", keep="first", maintain_order=True)
    if winners.is_empty():
        raise InputError(f"{name} has no winner to diagnose yet. `{folder.command('resume')}`.")
    data = problem.data_path(folder.storage)
    if not data.is_file():
        raise InputError(f"{data} is missing. Run the study again, which restores its data.")
    train, test = read_split(data, problem, "train"), read_split(data, problem, "test")

    from ...closures.common.cache import keep_compilations
    from .error_bounds import bound_rows
    from .gradients import GradientProbe

    keep_compilations()
    tables: dict[str, list[pl.DataFrame]] = {"bounds": [], "gradients": [], "adjoint": []}
    for number, (trial, label) in enumerate(winners.select("trial_id", "label").rows(), 1):
        model = Model.load(folder.trial(trial) / "model", trust_code=True)
        place = f"[{number}/{winners.height}] {label}:"
        notify(f"{place} error bounds")
        found = [("bounds", bound_rows(model, problem, test, samples))]
        probe = GradientProbe.of(model, problem, train, max(windows), samples)
        for steps in windows:
            notify(f"{place} gradients over {steps} step{'s' * (steps > 1)}")
            found += [("gradients", probe.norm_row(steps))]
            found += [("adjoint", probe.adjoint_rows(steps, tolerances))]
        for table, rows in found:
            tables[table].append(rows.select(pl.lit(trial).alias("trial_id"), pl.all()))
    for table, parts in tables.items():
        write_frame(folder, table, pl.concat(parts))
    write_rollouts(folder)
    return report(name, storage=folder.storage)


def _windows(problem: Problem, given: Sequence[int] | None) -> list[int]:
    longest = problem.snapshots("train") - 1
    for steps in given or ():
        if not 1 <= steps <= longest:
            raise InputError(f"n_t: {steps} does not fit the training data. Give 1 to {longest}.")
    defaults = WINDOWS_IN_2D if problem.domain.dimensions == 2 else WINDOWS
    return sorted({min(steps, longest) for steps in given or defaults})


def _tolerances(given: Sequence[float] | None) -> list[float]:
    for rtol in given or ():
        if not 1e-7 <= rtol < 1:
            raise InputError(f"rtol: {rtol} is beyond a float32 solve. Give 1e-7 or more, under 1.")
    return sorted(set(given or TOLERANCES), reverse=True)
