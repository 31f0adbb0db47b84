"""The tables that set a model's runs beside the test data, for a report's figures."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ...analysis.records import MOST_FIELDS
from ...closures.models.model import Model
from ...closures.problems.dataset import Trajectories
from ...closures.problems.disk_array import PIECE, pieces
from ...closures.problems.problem import Problem
from .statistics import Distribution, Profile, Spectrum, Statistic, Values

FRAMES, PIXELS, LEVELS = 60, 128, 256
"""The most that is kept of a 2-D roll-out: steps, cells along an axis, and about as many values."""
TENDENCIES = 4000
"""Points in a field's scatter."""

Tables = dict[str, pl.DataFrame]


def tables_of(problem: Problem) -> list[str]:
    """The names of those that mean something for this problem."""
    domain = problem.domain
    applies = {
        "rollouts": True,
        "distributions": True,
        "spectra": domain.periodic and max(domain.sizes, default=1) > 1,
        "profiles": not domain.periodic,
        "correlations": problem.metric == "correlation" or domain.dimensions == 2,
        "tendencies": not domain.has_grid,
    }
    return [name for name, wanted in applies.items() if wanted]


@dataclass(frozen=True)
class Comparison:
    """Makes the `tables_of` a problem, for the test data and for models' long runs from them.

    A chaotic flow's statistics are steady, so all of its data and all of a long run estimate them.
    Another flow may decay, so it is compared from the same starts and over the same span of time.
    """

    problem: Problem
    test: Trajectories

    def of_truth(self) -> Tables:
        u, chaotic = self.test.u, self.problem.chaotic
        runs, steps = (len(u), u.shape[1] - 1) if chaotic else (self._followed, self.steps)
        size = max(1, PIECE // (runs * self.problem.domain.size))
        stretches = (u[:runs, first : first + size] for first in range(1, u.shape[1], size))
        return self._tables(stretches, steps, None)

    def of_model(self, model: Model) -> Tables:
        return self._tables(self._long_run(model), self.steps, model)

    @cached_property
    def steps(self) -> int:
        """Those of a model's run that its statistics are over."""
        longest = self.problem.long_run_length
        return longest if self.problem.chaotic else min(longest, self.test.u.shape[1] - 1)

    @property
    def _followed(self) -> int:
        """The first runs start where as many trajectories do."""
        return min(self.problem.long_runs, len(self.test.u))

    def _long_run(self, model: Model) -> Iterator[Values]:
        """(run, step, *state). It reaches the horizon even if the statistics end sooner."""
        from ...closures.metrics.long_runs import long_run

        longest = max(self.problem.long_run_length, self.problem.horizon)
        problem = self.problem.model_copy(update={"long_run_steps": longest})
        for stretch in long_run(model, problem, self.test):
            yield stretch if problem.chaotic else stretch[: self._followed]

    def _tables(self, run: Iterable[Values], steps: int, model: Model | None) -> Tables:
        horizon, names = self.problem.horizon, tables_of(self.problem)
        frames, done = {0: self._thinned(self.test.u[0, 0])}, 0
        correlations = np.full((self._followed, horizon), np.nan)
        totals: dict[tuple[str, str], Values] = dict.fromkeys(self._statistics, np.zeros(1))
        for stretch in run:
            for step, state in enumerate(stretch[0, : max(0, horizon - done)], done + 1):
                if step % self._frame_every == 0:
                    frames[step] = self._thinned(state)
            if "correlations" in names and done < horizon:
                found = self._correlations(stretch[: self._followed, : horizon - done], done + 1)
                correlations[:, done : done + found.shape[1]] = found
            if done < steps:
                counted = stretch[:, : steps - done]
                stable = np.isfinite(counted[:, -1]).all(axis=self.problem.domain.axes)
                fields = self._fields(counted)
                for key, statistic in self._statistics.items():
                    totals[key] = totals[key] + [statistic.total(u) for u in fields[key[1]]]
            if (done := done + stretch.shape[1]) >= max(steps, horizon):
                break
        tables = self._means(totals, stable, steps) | {"rollouts": self._rollout(frames)}
        if "correlations" in names:
            tables["correlations"] = self._correlation_rows(correlations)
        if "tendencies" in names:
            tables["tendencies"] = self._tendencies(model)
        return tables

    def _fields(self, u: Values) -> dict[str, Values]:
        """Those that a report draws."""
        domain = self.problem.domain
        return dict(zip(domain.fields[:MOST_FIELDS], domain.split(u), strict=False))

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        """Each field's least and greatest value in the test data."""
        ends: dict[str, list[float]] = {}
        for piece in pieces(self.test.u.shape):
            for name, u in self._fields(self.test.u[piece]).items():
                ends.setdefault(name, []).extend([float(u.min()), float(u.max())])
        return {name: (min(values), max(values)) for name, values in ends.items()}

    @cached_property
    def _statistics(self) -> dict[tuple[str, str], Statistic]:
        """By table and field."""
        domain = self.problem.domain
        found: dict[tuple[str, str], Statistic] = {}
        for field, ends in self._ranges.items():
            kinds: dict[str, Statistic] = {
                "spectra": Spectrum(domain, field),
                "profiles": Profile(domain),
                "distributions": Distribution.around(*ends),
            }
            found |= {(name, field): kinds[name] for name in kinds.keys() & tables_of(self.problem)}
        return found

    def _means(self, totals: dict[tuple[str, str], Values], stable: Any, steps: int) -> Tables:
        """Runs that blew up are counted, and left out."""
        runs = {"steps": steps, "rollouts": len(stable), "blown_up": int((~stable).sum())}
        parts: dict[str, list[pl.DataFrame]] = {}
        for (name, field), statistic in self._statistics.items():
            mean = totals[name, field][stable].sum(axis=0) / (stable.sum() * steps or np.nan)
            rows = _table(**statistic.columns(mean), **runs, field=field)
            parts.setdefault(name, []).append(rows)
        return {name: pl.concat(rows) for name, rows in parts.items()}

    @property
    def _frame_every(self) -> int:
        return -(-self.problem.horizon // FRAMES) if self.problem.domain.dimensions == 2 else 1

    def _thinned(self, state: Values) -> dict[str, Values]:
        """A 2-D state keeps only what a picture shows. Few distinct values take little room."""
        fields = self._fields(np.array(state, np.float32))
        if self.problem.domain.dimensions < 2:
            return fields
        cells = tuple(slice(None, None, -(-n // PIXELS)) for n in self.problem.domain.sizes)
        for name, (low, high) in self._ranges.items():
            level = np.float32((high - low) / LEVELS or 1)
            fields[name] = np.round(fields[name][cells] / level) * level
        return fields

    def _rollout(self, frames: dict[int, dict[str, Values]]) -> pl.DataFrame:
        """A run that ended early has blown up."""
        steps, tables = np.arange(0, self.problem.horizon + 1, self._frame_every), []
        place = {"trajectory": int(self.test.ids[0]), "step": steps, "t": steps * self.problem.dt}
        for name, first in frames[0].items():
            lost = np.full_like(first, np.nan)
            u = np.stack([frames[n][name] if n in frames else lost for n in steps.tolist()])
            tables.append(_table(**place, u=u, field=name))
        return pl.concat(tables)

    def _correlations(self, states: Values, first: int) -> Values:
        """(run, step), as the score has them."""
        from ...closures.metrics.scoring import correlation

        domain = self.problem.domain
        truth = self.test.u[: len(states), first : first + states.shape[1]]
        spreads = domain.per_field(self.problem.spreads)
        with np.errstate(all="ignore"):
            return correlation(states / spreads, truth / spreads, domain)

    def _correlation_rows(self, values: Values) -> pl.DataFrame:
        run, step = np.indices(values.shape).reshape(2, -1)
        return _table(trajectory=self.test.ids[run], step=step + 1, correlation=values.ravel())

    def _tendencies(self, model: Model | None) -> pl.DataFrame:
        """What the coarse equation lacks at some test states, or what a model adds to it there."""
        import jax.numpy as jnp

        from ...closures.models.backend import dynamics_of
        from ...closures.physics.forms import form_of

        problem, test = self.problem, self.test
        count = max(1, TENDENCIES * len(problem.domain.fields) // problem.domain.size)
        chosen = np.unique(np.linspace(0, test.t.size - 1, count, dtype=int))
        places = np.unravel_index(chosen, test.t.shape)
        u, t = test.u[places], jnp.asarray(test.t[places], np.float32)
        slopes = test.dudt[places]
        if model:
            slopes = dynamics_of(model.card).rhs(jnp.asarray(model.weights), u, t)
        coarse = form_of(problem.equation, "ode", problem.cells).rhs(u, t)
        missing = np.array(slopes - coarse, np.float32)
        missing[np.abs(missing) < 1e-6 * np.abs(coarse).max()] = 0  # That is float32's rounding.
        rest = self._fields(missing)
        return pl.concat(
            _table(u=values.ravel(), tendency=rest[name].ravel(), field=name)
            for name, values in self._fields(u).items()
        )


def _table(**columns: object) -> pl.DataFrame:
    return pl.DataFrame(columns).cast({pl.Int32: pl.Int64})
