"""The figures behind the verdicts of docs/paper.md."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from closure_study.analysis import published
from closure_study.analysis.estimates import Estimates
from closure_study.analysis.labels import label, typeset
from closure_study.analysis.tables import paper
from closure_study.analysis.tables.columns import interval_text, score_text
from closure_study.analysis.tables.table import MISSING, duration

from .timing import Rows

Studies = Mapping[str, Estimates]
Settings = dict[str, Any]

PAPERS_SAMPLING_ERROR = 0.9
LATE_EPOCHS = 1000


def _disc_opt(n_t: int) -> Settings:
    return {"method": "disc-opt", "n_t": n_t}


def _opt_disc(n_t: int, c: float = 0) -> Settings:
    return {"method": "opt-disc", "n_t": n_t, "c": c}


_DERIVATIVE = {"method": "derivative"}
_NO_CLOSURE = {"method": "none", "discretisation": "finite-volume"}
_FORMS = {"spectral": "Spectral", "finite-volume": "Finite volumes"}
_DISC_OPT = {"method": "disc-opt"}
_RIVALS: list[Settings] = [
    _DERIVATIVE,
    *({"method": "opt-disc", "rtol": rtol} for rtol in (1e-3, 1e-4)),
]
PAIRS = {
    "paper-burgers": [(_DERIVATIVE, _NO_CLOSURE), (_disc_opt(64), _opt_disc(64))],
    "paper-ks": [
        (_DERIVATIVE, _NO_CLOSURE),
        (_disc_opt(30), _opt_disc(24)),
        (_disc_opt(120), _opt_disc(144)),
        *((_disc_opt(30), _disc_opt(n_t)) for n_t in (1, 2, 4, 8, 15, 60, 90, 120)),
        *((_opt_disc(144, c), _opt_disc(144)) for c in (0.5, 1, 1.5, 2)),
        (_opt_disc(24), _opt_disc(144, 1.5)),
    ],
    "ks-fair": [
        (_DISC_OPT | {"discretisation": form}, rival | {"discretisation": form})
        for form in _FORMS
        for rival in _RIVALS
    ],
}


def cost(studies: Studies) -> Rows:
    yield "Study", "Trials", "Training time on one core"
    for name in PAIRS:
        results = studies[name].records.results
        yield f"`{name}`", str(results.height), duration(float(results["train_seconds"].sum()))


def gains(studies: Studies) -> Rows:
    yield "Study", "Settings", "Against", "Gain", "Paired 95% interval"
    for name, pairs in PAIRS.items():
        estimates = studies[name]
        problem, scored = estimates.records.problem, estimates.board.drop_nulls("mean")
        for pair in pairs:
            found = [key for each in pair for key in scored.filter(**each)["settings_id"]]
            if len(found) == 2 and (gain := estimates.gain(*found)):
                yield (
                    f"`{name}`",
                    *map(_name, pair),
                    score_text(problem, gain.mean, "+"),
                    interval_text(problem, gain.low, gain.high, "+"),
                )


def misses(studies: Studies) -> Rows:
    """KS means that are further from the paper's than its own sampling error."""
    estimates = studies["paper-ks"]
    by_method, by_epoch = paper.by_method(estimates), paper.by_epoch(estimates)
    assert by_method and by_epoch
    others = by_method.frame.filter(pl.col("method") != "disc-opt")
    rows = pl.concat([others, by_epoch.frame], how="diagonal").drop_nulls(["mean", "paper_avg"])
    far = rows.filter((pl.col("mean") - pl.col("paper_avg")).abs() > PAPERS_SAMPLING_ERROR)
    yield f"The {far.height} misses among {rows.height} means", "Epochs", "Ours", "The paper's"
    for row in far.to_dicts():
        scores = (score_text(estimates.records.problem, row[key]) for key in ("mean", "paper_avg"))
        yield typeset(row["label"]), str(row["paper_epochs"]), *scores


def wander(studies: Studies) -> Rows:
    """How far the validation score of `disc-opt` still moves at the end of training."""
    records = studies["paper-ks"].records
    history = records.per_trial("history")
    assert history is not None
    trials = records.results.filter(status="finished", **_DISC_OPT)
    late = (
        history.join(trials.select("trial_id", "n_t", "epochs"), on="trial_id")
        .filter(pl.col("epoch") > pl.col("epochs") - LATE_EPOCHS)
        .sort("n_t")
        .group_by("n_t", maintain_order=True)
    )
    score = pl.col("val_score")
    columns = late.agg(Mean=score.mean(), Lowest=score.min(), Highest=score.max())
    yield "Nₜ", *map(str, columns["n_t"])
    for column in columns.drop("n_t"):
        yield column.name, *(score_text(records.problem, value) for value in column)


def checks(studies: Studies) -> Rows:
    """The paper's `opt-disc` rows from three starts."""

    def score(name: str, settings: Settings, fitted: bool = False) -> str:
        estimates = studies[name]
        rows = estimates.board.filter(pl.col("start_from").is_not_null() == fitted, **settings)
        return _mean_and_interval(estimates, rows)

    yield "Settings", "Seed 0", "Seed 1", "From the derivative fit", "The paper's"
    reported = published.KS.filter(method="opt-disc").select("n_t", "c", "paper_avg").rows()
    rows = [(_opt_disc(n_t, c) | {"rtol": 1e-3}, f"{avg:.2f}") for n_t, c, avg in reported]
    rows += [(_opt_disc(24) | {"rtol": 1e-4}, MISSING), (_disc_opt(24), MISSING)]
    for settings, papers in rows:
        ours = score("paper-ks", settings), score("paper-checks", settings)
        yield _name(settings), *ours, score("paper-checks", settings, fitted=True), papers


def fair(studies: Studies) -> Rows:
    """Each method on both discretisations."""
    estimates = studies["ks-fair"]
    yield "Method", *_FORMS.values()
    for settings in ({"method": "none"}, _DISC_OPT, *_RIVALS):
        rows = (estimates.board.filter(discretisation=form, **settings) for form in _FORMS)
        yield _name(settings), *(_mean_and_interval(estimates, each) for each in rows)


def _mean_and_interval(estimates: Estimates, rows: pl.DataFrame) -> str:
    if rows.is_empty():
        return MISSING
    problem, (row,) = estimates.records.problem, rows.to_dicts()
    return f"{score_text(problem, row['mean'])} {interval_text(problem, row['low'], row['high'])}"


def _name(settings: Settings) -> str:
    return typeset(label(settings | {"stages": None}, [key for key in settings if key != "method"]))
