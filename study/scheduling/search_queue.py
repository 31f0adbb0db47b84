"""A search under way: what it has drawn, what it draws next, and what it prunes."""

import time
from collections import deque
from collections.abc import Callable
from statistics import fmean

from ...closures.common.files import discard
from ...search_spaces.plan import Draw, Plan
from ...search_spaces.sampler import Sampler
from ...trainables.results.record import PREVIOUS, TrialRecord
from ..storage.trial_index import TrialIndex
from .early_stopping import rung_epochs, survives
from .grid_queue import GridQueue
from .job import Job


class SearchQueue:
    """Every draw and decision to prune is stored before it is acted on, so a kill loses neither."""

    def __init__(
        self, plan: Plan, index: TrialIndex, grid: GridQueue, notify: Callable[[str], None]
    ) -> None:
        self._plan, self._index, self._grid, self._notify = plan, index, grid, notify
        self._folder = index.folder
        earlier = self._folder.draws()
        self._sampler = Sampler(plan, earlier)
        self.draws = {draw.settings_id: draw for draw in earlier if self._sampler.covers(draw)}
        self._spent = self._folder.search_seconds() if self.draws else 0.0
        self._last_tick: float | None = None
        self._drawing = True
        self._unfinished: deque[Draw] = deque()
        for draw in self.draws.values():
            if self._has_ended(draw):
                self._tell(draw)
            else:
                self._unfinished.append(draw)

    @property
    def is_exhausted(self) -> bool:
        return not self._unfinished and not self._may_draw()

    @property
    def trials_to_draw(self) -> int:
        left = (self._plan.search.trials or 0) - len(self.draws)
        return left * len(self._plan.seeds) if self._drawing and left > 0 else 0

    def next_job(self) -> Job | None:
        self._last_tick = self._last_tick or time.monotonic()
        self.tick()
        while not self.is_exhausted:
            draw = self._unfinished.popleft() if self._unfinished else self._draw()
            if draw and not self._has_ended(draw):
                return self._job(draw)
            if draw:  # An earlier grid has trained these settings.
                self._tell(draw)
        return None

    def passes_rung(self, job: Job, rung: int, score: float | None) -> bool:
        draw = self.draws[job.specs[0].settings_id]
        if rung in draw.rungs:  # Its worker died there, and the new one reports again.
            return True
        others = [other.rungs[rung] for other in self.draws.values() if rung in other.rungs]
        pruned = None
        if not survives(score, others, self._plan.problem.higher_is_better):
            shown = "not finite" if score is None else f"{score:.4g}"
            pruned = (
                f"at epoch {job.rungs[rung]} the mean validation score was {shown}, "
                f"outside the best third of {len(others) + 1} settings"
            )
        self._keep(draw.model_copy(update={"rungs": draw.rungs | {rung: score}, "pruned": pruned}))
        return pruned is None

    def conclude(self, job: Job) -> None:
        draw = self.draws.get(job.specs[0].settings_id)
        if draw is None:
            return
        if self._has_ended(draw):
            self._tell(self.draws[draw.settings_id])
        else:
            self._sampler.forget(draw)

    def tick(self) -> None:
        """Counts the time since the last call against the budget, once the search has begun."""
        if self._last_tick is None:
            return
        now = time.monotonic()
        self._spent += now - self._last_tick
        self._last_tick = now
        self._folder.write_search_seconds(self._spent)

    def _may_draw(self) -> bool:
        budget = self._plan.search.time_budget
        if self.trials_to_draw and budget and self._spent >= budget:
            self._stop_drawing(f"its time budget of {budget:g} s is spent")
        return self.trials_to_draw > 0

    def _stop_drawing(self, cause: str) -> None:
        self._drawing = False
        asked = self._plan.search.trials
        self._notify(f"The search ends at {len(self.draws)} of {asked} settings: {cause}.")

    def _draw(self) -> Draw | None:
        draw = self._sampler.draw()
        if draw is None:
            self._stop_drawing("the space holds no more")
            return None
        self._keep(draw)
        self._index.searched.add(draw.settings_id)
        return draw

    def _keep(self, draw: Draw) -> None:
        self._folder.write_draw(draw)
        self.draws[draw.settings_id] = draw

    def _records(self, draw: Draw) -> list[TrialRecord]:
        return [self._index.record(spec) for spec in self._plan.specs(draw.settings)]

    def _job(self, draw: Draw) -> Job:
        records = self._records(draw)
        specs = [record.spec(self._plan.problem) for record in records if _is_open(record)]
        stopping = self._plan.search.early_stopping is not None
        job = self._grid.job_for(specs, continuing=not stopping)
        if not stopping or len(specs) < len(records):  # Seeds added to settings that finished.
            return job
        epochs = rung_epochs(draw.settings.total_epochs)
        ahead = {rung: epoch for rung, epoch in epochs.items() if rung not in draw.rungs}
        return job.model_copy(update={"rungs": ahead, "stops_together": True})

    def _has_ended(self, draw: Draw) -> bool:
        """Whether all seeds have ended, once those of pruned settings are marked as such."""
        records, reason = self._records(draw), draw.pruned
        diverged = [record for record in records if record.status == "diverged"]
        if diverged and self._plan.search.early_stopping and not reason:
            reason = f"seed {diverged[0].seed} diverged, so these settings cannot win"
            self._enter_as_worst(draw, diverged[0].epoch)
        if reason is None:
            return not any(map(_is_open, records))
        for record in filter(_is_open, records):
            discard(self._folder.trial(record.trial_id) / PREVIOUS)
            self._index.store(record, "pruned", reason)
        return True

    def _enter_as_worst(self, draw: Draw, epoch: int) -> None:
        """At the rung that the settings were heading for when they diverged."""
        epochs = rung_epochs(draw.settings.total_epochs)
        rung = min((rung for rung in epochs if epochs[rung] >= epoch), default=None)
        if rung is not None and rung not in draw.rungs:
            self._keep(draw.model_copy(update={"rungs": draw.rungs | {rung: None}}))

    def _tell(self, draw: Draw) -> None:
        scores = [r.val_score if r.status == "finished" else None for r in self._records(draw)]
        known = [score for score in scores if score is not None]
        self._sampler.tell(draw, fmean(known) if known == scores else None)


def _is_open(record: TrialRecord) -> bool:
    return record.status in ("pending", "running", "failed")
