"""The trials that a study lists and still lacks, in the order in which to start them."""

from collections import defaultdict, deque

from ...analysis.ceiling import is_stale
from ...closures.common.files import digest
from ...search_spaces.plan import Plan
from ...trainables.results.record import LATEST, NUMERICS_VERSION, PREVIOUS, TrialRecord
from ...trainables.settings import Settings, TrialSpec
from ..storage.trial_index import TrialIndex
from .job import Job

_EVALUATIONS_A_STEP = {"derivative": 1, "disc-opt": 4, "opt-disc": 40}


class GridQueue:
    """Baselines go first, as all is compared with them. Then long trials, so that cores end level.

    Trials that differ only in their epochs form a chain, in which each continues the last.
    """

    def __init__(self, plan: Plan, index: TrialIndex) -> None:
        self._plan, self._index = plan, index
        self._families: dict[str, list[str]] = defaultdict(list)
        for spec in plan.trials:
            index.record(spec)
        for record in index.records.values():
            self._families[_family(record.settings, record.seed)].append(record.trial_id)
        self._waiting = deque(sorted(self._chains(), key=self._urgency, reverse=True))
        self._running: dict[str, deque[TrialSpec]] = {}

    @property
    def is_exhausted(self) -> bool:
        """Whether no further job will come."""
        return not self._waiting and not any(self._running.values())

    def next_job(self) -> Job | None:
        if not self._waiting:
            return None
        chain = self._waiting.popleft()
        spec = chain.popleft()
        self._running[spec.trial_id] = chain
        return self.job_for([spec])

    def conclude(self, job: Job) -> None:
        if rest := self._running.pop(job.specs[0].trial_id, None):
            self._waiting.appendleft(rest)

    def job_for(self, specs: list[TrialSpec], continuing: bool = True) -> Job:
        folder, problem, shorter = self._index.folder, self._index.problem, {}
        for spec in specs:
            record = self._index.record(spec)
            if self._has_lost_its_checkpoint(record):
                self._index.store(TrialRecord.pending(spec), "pending")
            elif record.status in ("failed", "pruned"):
                self._index.store(record, "pending")
            if continuing and (earlier := self._shorter(spec)):
                shorter[spec.trial_id] = earlier.trial_id
        return Job(
            specs=tuple(spec.model_copy(update={"problem": problem}) for spec in specs),
            data=str(problem.data_path(folder.storage)),
            trials_folder=str(folder.path / "trials"),
            shorter=shorter,
            checkpoint_seconds=self._plan.checkpoint_seconds,
        )

    def _has_lost_its_checkpoint(self, record: TrialRecord) -> bool:
        if not record.epoch or record.status in ("finished", "diverged"):
            return False
        folder = self._index.folder.trial(record.trial_id)
        return not any((folder / name).is_file() for name in (LATEST, PREVIOUS))

    def _shorter(self, spec: TrialSpec) -> TrialRecord | None:
        family = self._families.get(_family(spec.settings, spec.seed), [])
        usable = [
            record
            for record in map(self._index.records.__getitem__, family)
            if record.status == "finished"
            and record.numerics <= NUMERICS_VERSION
            and not is_stale(self._index.problem, record.numerics, record.val_score)
            and spec.settings.continues(record.settings)
        ]
        return max(usable, key=lambda record: record.epoch, default=None)

    def _chains(self) -> list[deque[TrialSpec]]:
        """A grid runs what it lists to the end, even if an earlier search had pruned it."""
        chains: dict[str, list[deque[TrialSpec]]] = defaultdict(list)
        for spec in sorted(self._plan.trials, key=lambda spec: spec.settings.total_epochs):
            if self._index.record(spec).status in ("finished", "diverged"):
                continue
            family = chains[_family(spec.settings, spec.seed)]
            if family and spec.settings.continues(family[-1][-1].settings):
                family[-1].append(spec)
            else:
                family.append(deque([spec]))
        return [chain for family in chains.values() for chain in family]

    def _urgency(self, chain: deque[TrialSpec]) -> tuple[bool, float]:
        settings = chain[-1].settings
        left = 1 - self._index.record(chain[0]).epoch / max(settings.total_epochs, 1)
        return settings.method == "none", left * sum(map(_work, settings.all_stages))


def _family(settings: Settings, seed: int | None) -> str:
    return digest([settings.identity() | {"epochs": None, "score_at": None}, seed])


def _work(stage: Settings) -> float:
    """Roughly, in passes through a parameter. Only the order of trials depends on it."""
    if stage.network is None:
        return 0
    evaluations = _EVALUATIONS_A_STEP[stage.method]
    evaluations *= stage.substeps if stage.method == "disc-opt" else 1
    evaluations *= 1 if stage.optimiser == "adam" else 4
    return (stage.epochs or 0) * (stage.snapshots or 0) * evaluations * stage.network.parameters
