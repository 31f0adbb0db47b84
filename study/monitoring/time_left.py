"""How long a run will still take, at the pace that it has had."""

from ...trainables.results.record import TrialRecord

_FIRST_SHARE, _FIRST_SECONDS = 0.1, 300
"""Of a trial. Before either has passed, most of the time went into starting and compiling."""


class TimeLeft:
    """Trials count alike. The longest start first, so this tends to be too long, not too short."""

    def __init__(self, trials: int) -> None:
        """`trials` are those that are to run."""
        self._waiting, self._done, self._pace = trials, 0.0, 0.0
        self._began: float | None = None
        self._running: dict[str, tuple[tuple[float, float], tuple[float, float]]] = {}
        """The time and the share of its work, when a trial was first seen and last moved."""

    def note(self, record: TrialRecord, now: float) -> None:
        if record.settings.total_epochs == 0:  # A baseline says nothing of the pace.
            self._waiting -= record.status != "running"
            return
        self._began = now if self._began is None else self._began
        ended = record.status != "running"
        share = 1.0 if ended else _share_done(record)
        self._waiting -= record.trial_id not in self._running
        first, last = self._running.setdefault(record.trial_id, ((now, share), (now, share)))
        if share > last[1]:
            self._done += share - last[1]
            self._running[record.trial_id] = first, (now, share)
            self._pace = (now - self._began) / self._done
        if ended:
            del self._running[record.trial_id]

    def seconds(self) -> float | None:
        """None until the pace can be told from the time to start, and when nothing is left."""
        shares = self._waiting + sum(1 - last[1] for _, last in self._running.values())
        if shares <= 0 or (self._done < _FIRST_SHARE and self._done * self._pace < _FIRST_SECONDS):
            return None
        # One trial cannot be shared between cores.
        own = [
            (end - start) * (1 - reached) / (reached - since)
            for (start, since), (end, reached) in self._running.values()
            if reached > since
        ]
        if not self._waiting and len(own) == len(self._running):
            return max(own)
        return max([shares * self._pace, *own])


def _share_done(record: TrialRecord) -> float:
    """By evaluations of the closure: a solver makes at least four a step, and a derivative one."""
    done, total, epochs_left = 0, 0, record.epoch
    for stage in record.settings.all_stages:
        each, epochs = 1 if stage.method == "derivative" else 4 * stage.substeps, stage.epochs or 0
        done += each * min(epochs, epochs_left)
        total, epochs_left = total + each * epochs, max(0, epochs_left - epochs)
    return done / total
