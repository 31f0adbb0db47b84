"""The report's first lines: who won, by how much, at what cost, and what to beware of."""

import math
import shlex
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from ..closures.physics.domain import axes_text, per_axis
from ..closures.problems.problem import Problem
from .ceiling import ceiling_warning
from .estimates import Estimates
from .importance import Importance
from .labels import listed, typeset
from .metrics import METRICS, metric_of, score_unit
from .ranking import Winner, baselines_warning
from .records import Records
from .tables.columns import bounded_text, interval_text, score_text
from .tables.table import duration, milliseconds
from .verdict import verdict

_STATUSES = ("finished", "pruned", "diverged", "failed", "running", "pending")


@dataclass(frozen=True)
class Summary:
    verdict: list[str]
    facts: dict[str, str]
    warnings: list[str]
    pull_command: str | None


def summarise(estimates: Estimates) -> Summary:
    records, facts = estimates.records, {}
    if winner := records.winner:
        facts = {
            "Chosen by": _choice(records, winner),
            f"Test {METRICS[winner.metric].name}": _score(estimates, winner),
            "Gain": _gain(estimates, winner),
            "Cost": _cost(estimates, winner),
            "Long runs": _stability(winner),
            "Not told apart from it": _peers(estimates),
        }
    if records.importance:
        facts["Settings that matter"] = _what_matters(records.importance)
    facts |= {"Problem": describe(records.problem), "Trials": _trials(estimates)}
    command = _pull_command(records, winner) if winner else None
    return Summary(verdict(estimates), facts, _warnings(estimates), command)


def describe(problem: Problem) -> str:
    equation, domain, metric = problem.equation, problem.domain, metric_of(problem)
    values = [f"{name} {value:z.4g}" for name, value in equation.coefficients.items()]
    if domain.has_grid:
        values.insert(0, "length " + " × ".join(f"{each:.4g}" for each in domain.lengths))
    physics = f" ({', '.join(values)})" * bool(values)
    sizes = (problem.train, problem.validation, problem.test)
    counts = [
        size.trajectories if problem.split_by == "trajectory" else size.snapshots for size in sizes
    ]
    unit = "trajectories" if problem.split_by == "trajectory" else "snapshots, in blocks of time"
    text = (
        f"{equation.name}{physics} {_state(problem)}, {_source(problem)}, with snapshots "
        f"{problem.dt:g} apart. {counts[0]} training, {counts[1]} validation and {counts[2]} "
        f"test {unit}. Scored by {metric.name} over {problem.horizon} steps"
    )
    text += f": a roll-out is valid until {metric.ends_when}." if metric.is_time else "."
    if len(domain.fields) > 1:
        text += " In scores, each field is divided by its spread in the training data."
    if problem.lyapunov_exponent:
        estimated = " (estimated)" if problem.lyapunov_estimated else ""
        text += f" The Lyapunov time is {problem.time_unit:.3g}{estimated}."
    if problem.derivatives_estimated:
        text += " The time derivatives are estimated."
    return text


def _state(problem: Problem) -> str:
    domain = problem.domain
    parts = [f"for {listed(domain.fields).replace(';', ',')}"] * domain.has_field_axis
    if domain.has_grid:
        parts += [f"on {axes_text(domain.sizes)} cells" + " between walls" * (not domain.periodic)]
    elif domain.dimensions:
        parts += [f"on a ring of {axes_text(domain.sizes)} variables"]
    return " ".join(parts)


def _source(problem: Problem) -> str:
    if problem.recipe is None:
        return "imported"
    if not problem.domain.has_grid:
        return "taken from its fine model"
    fine = axes_text(per_axis(problem.recipe.fine_cells, problem.domain.dimensions))
    kinds = {"cell-mean": "", "spectral": " by a spectral cut", "gaussian": " by a Gaussian"}
    return f"filtered from {fine}{kinds[problem.filter]}"


def _choice(records: Records, winner: Winner) -> str:
    score = bounded_text(records.problem, winner.mean_val_score, winner.val_at_ceiling)
    text = f"Its validation {METRICS[winner.metric].name} of {score}"
    rivals = records.board.filter("eligible").filter(pl.col("unstable") == pl.first("unstable"))
    peers = rivals.filter(pl.col("val_score").is_close(winner.mean_val_score))
    if peers.height < 2:
        return f"{text}."
    if peers["val_error"].has_nulls():
        return (
            f"{text}, which {peers.height} settings share, so the choice among them is arbitrary."
        )
    return f"{text}, which {peers.height} settings share, and then by its validation RMSE."


def _stability(winner: Winner) -> str:
    if winner.stable_share is None:
        return "Its stability was not recorded, and had no say in the ranking."
    if winner.stable_share == 1:
        return "None of its long runs blew up."
    return f"Only {winner.stable_share:.0%} of a seed's long runs did not blow up."


def _score(estimates: Estimates, winner: Winner) -> str:
    problem, row = estimates.records.problem, estimates.row(winner.settings_id)
    text = bounded_text(problem, row["mean"], row["lower_bound"])
    text = f"{text} {score_unit(problem)}".strip()
    if row["low"] is not None:
        text += f", 95% interval {interval_text(problem, row['low'], row['high'])}"
        text += f" over {_over(problem, winner)}"
    if winner.seeds > 1:
        own = score_text(problem, winner.test_score)
        text += f". Its model is seed {winner.seed}, the best on validation, which scores {own}"
    return f"{text}."


def _over(problem: Problem, winner: Winner) -> str:
    count = problem.test.trajectories
    units = f"{count} trajectories" if count > 1 else "blocks of time"
    return f"{winner.seeds} seeds and {units}" if winner.seeds > 1 else f"{units} only (one seed)"


def _gain(estimates: Estimates, winner: Winner) -> str:
    problem, baseline = estimates.records.problem, winner.baseline_test_score
    if baseline is None:
        return f"Not known until the {winner.discretisation} baseline has been scored."
    if winner.beats_baseline is None:
        return "Not known: it and its own baseline are both at the ceiling."
    gain = (winner.mean_test_score - baseline) * (1 if problem.higher_is_better else -1)
    text = (
        f"{score_text(problem, gain, '+')} over its own baseline ({winner.discretisation}, no "
        f"closure), which scores {score_text(problem, baseline)}"
    )
    for row in estimates.differences.filter(settings_id=winner.settings_id).to_dicts():
        low, high = row["over_baseline_low"], row["over_baseline_high"]
        if low is not None:
            text += f"; paired 95% interval {interval_text(problem, low, high, '+')}"
            text += ", which includes no gain at all" if low <= 0 <= high else ""
    results = estimates.records.results
    own, theirs = (
        results.filter(trial_id=trial)["substeps"][0]
        for trial in (winner.trial_id, winner.baseline_trial_id)
    )
    if own != theirs:
        text += f". The baseline takes {theirs} solver steps a snapshot, and the winner {own}"
    return f"{text}."


def _cost(estimates: Estimates, winner: Winner) -> str:
    row = estimates.row(winner.settings_id)
    stages = ", over all its stages" if row["stages"] else ""
    start = f" That leaves out the model it started from, {row['start_from']}."
    rollout = winner.rollout_seconds and f"{milliseconds(winner.rollout_seconds)} a roll-out; "
    fit = (
        "a least-squares fit" if row["optimiser"] == "least-squares" else f"{row['epochs']} epochs"
    )
    return (
        f"{rollout or ''}{row['parameters']} parameter{'s' * (row['parameters'] != 1)}; {fit} in "
        f"{duration(row['train_seconds'])} a seed{stages}.{start if row['start_from'] else ''}"
    )


def _peers(estimates: Estimates) -> str:
    compared = estimates.differences.filter("eligible").drop_nulls("like_winner")
    names = [typeset(name) for name in compared.filter("like_winner")["label"]]
    if compared.is_empty():
        return "No other finished settings can be compared with it."
    if not names:
        return "None: every other finished settings' paired interval leaves out 0."
    return f"{listed(names)}."


def _what_matters(found: Importance) -> str:
    if found.ranking is None:
        return f"The search's settings are not ranked: {found.obstacle}."
    clear = found.ranking.filter("beyond_chance").select("setting", "share").rows()
    if not clear:
        return "None of the search's settings matters more than chance would make it seem to."
    return (
        f"{listed([f'{key} ({share:.0%})' for key, share in clear])}, by share of the importance."
    )


def _trials(estimates: Estimates) -> str:
    records, board = estimates.records, estimates.board
    counts = {status: records.results.filter(status=status).height for status in _STATUSES}
    text = ", ".join(f"{count} {status}" for status, count in counts.items() if count) or "None"
    if seconds := records.results["train_seconds"].sum():
        text += f"; {duration(float(seconds))} of training in all"
    key = metric_of(records.problem).lost
    fate = {"censored": "censored", "blown_up": "blew up"}[key]
    if rollouts := board["rollouts"].sum():
        text += f". Of {rollouts} test roll-outs, {board[key].sum()} {fate}"
    return f"{text}."


def _unfinished(records: Records) -> int:
    return records.results.filter(pl.col("status").is_in(["pending", "running", "failed"])).height


def _warnings(estimates: Estimates) -> list[str]:
    records, winner = estimates.records, estimates.records.winner
    warnings = []
    if unfinished := _unfinished(records):
        warnings.append(
            f"This study is unfinished: {unfinished} of its {records.results.height} trials have "
            "no result, so the ranking may change."
        )
    if winner:
        warnings += _winners_warnings(estimates, winner)
    if records.board["stale"].any():
        warnings.append(
            "The results marked ‡ are from before a correction to the numerics. Run those "
            "settings again, in a new study, before you rely on them."
        )
    if not records.times_comparable:
        warnings.append(
            "The trials did not all train on the same kind of processor, so their training times "
            "may not be comparable. See `processor` in results.parquet."
        )
    if records.cost_warning:
        warnings.append(records.cost_warning)
    if records.problem.derivatives_estimated:
        warnings.append(
            "The data's time derivatives are estimated from its snapshots, and derivative fitting "
            "inherits their error."
        )
    if records.problem.test.trajectories == 1 and estimates.samples:
        warnings.append(estimates.interval_note)
    return warnings


def _winners_warnings(estimates: Estimates, winner: Winner) -> list[str]:
    censored = estimates.row(winner.settings_id)["censored"]
    own = estimates.records.results.filter(trial_id=winner.trial_id)["warning"][0]
    warnings = [
        winner.beats_baseline is False
        and "The winner does not beat its no-closure baseline on the test data.",
        winner.not_beaten
        and f"On the test data, the winner does not beat: {listed(winner.not_beaten)}.",
        baselines_warning(estimates.board),
        winner.stability_warning,
        winner.seed_warning,
        math.isinf(winner.mean_test_score) and "A test roll-out of the winning settings blew up.",
        ceiling_warning(winner.metric, winner.val_at_ceiling, winner.test_at_ceiling, censored),
        own and f"In the winner's training, {own}",
    ]
    return [typeset(warning) for warning in warnings if isinstance(warning, str)]


def _pull_command(records: Records, winner: Winner) -> str:
    folder = records.folders[records.results.filter(trial_id=winner.trial_id)["folder"][0]]
    words = ["closure-study", "pull", folder.name, "--out", "model"]
    if len(records.folders) > 1 or _unfinished(records):  # The alias `best` may be another model.
        words += ["--trial", winner.trial_id]
    storage = folder.parent.parent
    if isinstance(storage, Path) and storage.is_relative_to(Path.cwd()):
        storage = storage.relative_to(Path.cwd())
    if str(storage) != "closure-studies":
        words += ["--storage", str(storage)]
    return shlex.join(words)
