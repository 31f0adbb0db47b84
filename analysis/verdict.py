"""The report's opening, in plain words: who won, by how much, and whether less would do."""

import polars as pl

from .estimates import Estimates
from .intervals import Estimate
from .labels import typeset
from .metrics import metric_of, score_unit
from .ranking import CLASSICAL, Winner, baselines
from .tables.columns import interval_text, score_text
from .tables.table import Row, milliseconds

CHEAPER = 0.8
"""Of the winner's cost. A smaller saving may be the noise of a timing."""
_DECIDE_COST = {"closure", "form", "degree", "options", "channels", "width", "physics"}
_DECIDE_COST |= {"discretisation", "refine", "substeps", "strain", "high_pass"}
"""Models that agree in these differ in their weights alone, and so in no real cost."""


def verdict(estimates: Estimates) -> list[str]:
    winner = estimates.records.winner
    if winner is None:
        return ["There is no winner: no trained settings have all their seeds finished."]
    row, problem = estimates.row(winner.settings_id), estimates.records.problem
    unit = f" {score_unit(problem)}".rstrip()
    cost = f", at {milliseconds(row['rollout_seconds'])} a roll-out" * bool(row["rollout_seconds"])
    replaces = " It replaces the coarse equation, and does not add to it." * (
        row["physics"] is False
    )
    return [
        f"The winner is {_name(row)}, with a test {metric_of(problem).name} of "
        f"{_score(estimates, row)}{unit}{cost}.{replaces}",
        *_against_baselines(estimates, winner, row),
        _against_cheaper(estimates, winner, row),
    ]


def _against_baselines(estimates: Estimates, winner: Winner, own: Row) -> list[str]:
    """The best of all, and the best classical closure if that is another."""
    found = baselines(estimates.board, winner.settings_id)
    if found.is_empty():
        return ["No baseline has a score to compare it with."]
    rivals = {"baseline": found}
    if found.head(1).filter(CLASSICAL).is_empty():
        rivals["classical closure"] = found.filter(CLASSICAL)
    return [_against(estimates, winner, own, *each) for each in rivals.items() if each[1].height]


def _against(estimates: Estimates, winner: Winner, own: Row, kind: str, found: pl.DataFrame) -> str:
    best = found.row(0, named=True)
    rival = f"the {'best' if found.height > 1 else 'only'} {kind}, {_name(best)}"
    if best["unstable"]:
        rival += " (whose long runs blow up)"
    beats = winner.beats(best["test_score"])
    if beats is None:
        return f"It ties with {rival}: both are at the ceiling, so neither is known to be better."
    gain = estimates.gain(winner.settings_id, best["settings_id"])
    verb = "beats" if beats else "does not beat"
    if beats and gain and gain.low is not None and gain.low <= 0:
        verb = "is ahead of, but cannot be told apart from,"
    return f"It {verb} {rival}, which {_scores(estimates, best, own)}.{_margin(estimates, gain)}"


def _against_cheaper(estimates: Estimates, winner: Winner, own: Row) -> str:
    """The cheapest settings that the winner is not shown to beat, or else the nearest miss."""
    if not winner.rollout_seconds:
        return "Its cost was not recorded, so whether something cheaper is as good is not known."
    cheaper = [
        row
        for row in estimates.board.filter(status="finished", unstable=False).to_dicts()
        if row["rollout_seconds"] and row["rollout_seconds"] <= CHEAPER * winner.rollout_seconds
        if any(row[key] != own[key] for key in _DECIDE_COST)
    ]
    if not cheaper:
        return f"Nothing stable in this study is cheaper by {1 - CHEAPER:.0%} or more."
    for row in sorted(cheaper, key=lambda row: row["rollout_seconds"]):
        gain = estimates.gain(winner.settings_id, row["settings_id"])
        beats, facts = winner.beats(row["test_score"]), _scores(estimates, row, own)
        if beats is None:
            return f"Something cheaper is as good up to the horizon: {_name(row)} {facts}."
        if not beats or (gain and gain.low is not None and gain.low <= 0):
            verb = "may be" if beats else "is"
            return (
                f"Something cheaper {verb} as good: {_name(row)} {facts}.{_margin(estimates, gain)}"
            )
    nearest = cheaper[0]
    gain = estimates.gain(winner.settings_id, nearest["settings_id"])
    return (
        f"Nothing stable that is cheaper by {1 - CHEAPER:.0%} or more is as good. The best of "
        f"those, {_name(nearest)}, {_scores(estimates, nearest, own)}.{_margin(estimates, gain)}"
    )


def _name(row: Row) -> str:
    return f"“{typeset(row['label'])}”"


def _score(estimates: Estimates, row: Row) -> str:
    return "at least " * row["lower_bound"] + score_text(estimates.records.problem, row["mean"])


def _scores(estimates: Estimates, row: Row, winner: Row) -> str:
    text = f"scores {_score(estimates, row)}"
    if row["rollout_seconds"] and winner["rollout_seconds"]:
        ratio = float(f"{row['rollout_seconds'] / winner['rollout_seconds']:.2g}")
        text += f" at {ratio:g} times the winner's cost"
    return text


def _margin(estimates: Estimates, gain: Estimate | None) -> str:
    if gain is None:
        return ""
    problem = estimates.records.problem
    text = f" The winner's margin is {score_text(problem, gain.mean, '+')}"
    if gain.low is None:
        return f"{text}, with no interval."
    return (
        f"{text}, with a paired 95% interval of {interval_text(problem, gain.low, gain.high, '+')}."
    )
