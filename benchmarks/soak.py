"""Kills a study at random moments, counts what is lost, and compares it with one left alone.

Usage: python benchmarks/soak.py [KILLS]

Trials run one at a time, so the work lost at a kill is at most the time since the latest
checkpoint, or all the worker's CPU time. Every fifth run has the default time between checkpoints.
The others write one every half second, and a quarter of them are killed while they start.
"""

import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from closure_study.study.storage.folder import StudyFolder

STUDY = """
name: soak
problem: {equation: burgers, cells: 16, fine_cells: 64, snapshots: 9,
          trajectories: {train: 8, validation: 4, test: 4}}
resources: {at_once: 1}
train: {validate_every: 100}
space:
  - {method: disc-opt, n_t: 4, epochs: 6000, batch_size: 1, substeps: 16}
  - {method: disc-opt, n_t: [1, 2], epochs: 500}
  - {method: derivative, epochs: 500}
"""
VICTIMS = ["driver", "everything", "ctrl-c"]
WINDOW, DEFAULT_WINDOW = 4.0, 40.0
"""Seconds after a run's first checkpoint within which its kill falls."""


def start(storage: Path, seeds: int, *overrides: str) -> psutil.Popen:
    command = [sys.executable, "-P", "-m", "closure_study.study", "run", storage.parent / "s.yaml"]
    options = [f"--storage={storage}", *(f"--set={o}" for o in (f"seeds={seeds}", *overrides))]
    with (storage.parent / "log").open("a") as log:
        return psutil.Popen([*command, *options], stdout=log, stderr=log, start_new_session=True)


def family(driver: psutil.Popen) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        return driver.children(recursive=True)
    return []


def worker_of(driver: psutil.Popen) -> psutil.Process | None:
    for process in family(driver):
        with suppress(psutil.NoSuchProcess):
            if process.name().startswith("ray::Closure"):
                return process
    return None


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@dataclass
class Soak:
    folder: StudyFolder
    chance: random.Random = field(default_factory=lambda: random.Random(0))
    seeds: int = 1
    runs: int = 0
    start_up: float = 10.0
    kills: Counter[str] = field(default_factory=Counter)
    longest_loss: float = 0.0
    orphans: int = 0
    timings: dict[str, list[float]] = field(default_factory=dict)
    """The measured seconds of each stored epoch. An epoch that is trained again has others."""
    finished: dict[Path, int] = field(default_factory=dict)
    lost: set[str] = field(default_factory=set)

    def run_once(self, kills_left: int) -> None:
        """A run may lose its worker once or twice, and is then ended."""
        default = self.runs % 5 == 4
        overrides = [] if default else ["checkpoint_seconds=0.5"]
        driver = start(self.folder.storage, self.seeds, *overrides)
        self.runs += 1
        early = not default and self.chance.random() < 0.25
        workers = 0 if early or default else min(self.chance.randint(1, 2), kills_left - 1)
        for victim in ["worker"] * workers + [self.chance.choice(VICTIMS)]:
            if not early:
                self._await_checkpoint(driver)
            window = self.start_up if early else DEFAULT_WINDOW if default else WINDOW
            with suppress(psutil.TimeoutExpired):
                driver.wait(self.chance.uniform(0, window))
            if driver.poll() is None:
                self._kill(driver, victim)
        self.audit()
        self.seeds += self._is_complete()

    def _last_checkpoint(self) -> float:
        records = self.folder.path.glob("trials/*/trial.json")
        return max((path.stat().st_mtime for path in records), default=0)

    def _await_checkpoint(self, driver: psutil.Popen) -> None:
        began = time.time()
        while driver.poll() is None and self._last_checkpoint() < began:
            time.sleep(0.3)
        self.start_up = time.time() - began

    def _is_complete(self) -> bool:
        records = self.folder.records() if self.folder.exists() else []
        return bool(records) and all(record.status == "finished" for record in records)

    def _kill(self, driver: psutil.Popen, victim: str) -> None:
        if worker := worker_of(driver):
            since = min(time.time() - self._last_checkpoint(), sum(worker.cpu_times()[:2]))
            self.longest_loss = max(self.longest_loss, since)
        if victim != "worker":
            self._end_run(driver, victim)
        elif worker:
            worker.kill()
        else:
            return
        self.kills[victim] += 1
        print(f"{self.kills.total()}: {victim}, {self.seeds} seeds", file=sys.stderr, flush=True)

    def _end_run(self, driver: psutil.Popen, victim: str) -> None:
        others = family(driver)
        for process in [driver, *(others if victim == "everything" else [])]:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGINT if victim == "ctrl-c" else signal.SIGKILL)
        driver.wait()
        deadline = time.monotonic() + 15
        while any(map(is_alive, others)) and time.monotonic() < deadline:
            time.sleep(0.2)
        self.orphans += sum(map(is_alive, others))

    def audit(self) -> None:
        """Nothing that was stored before may have changed or gone."""
        for record in self.folder.records() if self.folder.exists() else ():
            trial, earlier = self.folder.trial(record.trial_id), self.timings.get(record.trial_id)
            now = pl.read_parquet(trial / "history.parquet")["seconds"] if record.epoch else []
            self.timings[record.trial_id] = list(now)[: record.epoch]
            if earlier and self.timings[record.trial_id][: len(earlier)] != earlier:
                self.lost.add(record.trial_id)
            if record.status == "finished":
                weights = trial / "model" / "weights.npz"
                self.finished.setdefault(weights, weights.stat().st_mtime_ns)
        self.lost |= {str(w) for w, when in self.finished.items() if w.stat().st_mtime_ns != when}


def weights_of(folder: StudyFolder) -> dict[str, list[bytes]]:
    def arrays(path: Path) -> list[bytes]:
        with np.load(path) as archive:
            return [array.tobytes() for array in archive.values()]

    return {p.parts[-3]: arrays(p) for p in folder.path.glob("trials/*/model/weights.npz")}


def main(kills: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "s.yaml").write_text(STUDY)
        killed, alone = (StudyFolder(Path(scratch) / name, "soak") for name in ("killed", "alone"))
        soak = Soak(killed)
        while soak.kills.total() < kills:
            soak.run_once(kills - soak.kills.total())
        statuses = [start(folder.storage, soak.seeds).wait() for folder in (killed, alone)]
        soak.audit()
        ours, theirs = weights_of(killed), weights_of(alone)
        if any(statuses) or "Traceback" in (Path(scratch) / "log").read_text():
            print((Path(scratch) / "log").read_text(), file=sys.stderr)
    same = sum(ours.get(trial) == weights for trial, weights in theirs.items())
    print(f"Kills: {dict(soak.kills)}; exit statuses at the end: {statuses}")
    print(f"Trials with the same weights as in the study left alone: {same} of {len(theirs)}")
    print(f"Trials that lost a stored epoch or a finished model: {len(soak.lost)}")
    print(f"Most work lost at one kill: {soak.longest_loss:.1f} s; orphans: {soak.orphans}")
    sys.exit(any(statuses) or ours != theirs or bool(soak.lost) or soak.orphans > 0)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
