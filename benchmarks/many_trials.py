"""CPU time per trial and the driver's memory, over a study of many trials that do almost nothing.

Usage: python benchmarks/many_trials.py [TRIALS]
"""

import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import psutil

from closure_study import study

STUDY = """
name: many
problem: {equation: burgers, cells: 16, fine_cells: 64, snapshots: 9,
          trajectories: {train: 8, validation: 4, test: 4}}
space: {method: disc-opt, n_t: [1, 2, 4, 8], epochs: 1}
"""
ROLES = {
    "driver": "closure_study.study run",
    "workers": "ray::Closure",
    "MLflow": "tracking.worker",
}
WARM_UP, PARTS = 20, 4


@dataclass(frozen=True)
class Sample:
    trials: int
    cpu: dict[int, tuple[str, float]]
    """Each process's role and its CPU seconds so far."""
    driver_memory: int


def sample(driver: psutil.Process, trials: int, earlier: Sample) -> Sample:
    """Processes that have ended since `earlier` keep the time that they had then."""
    cpu = dict(earlier.cpu)
    for process in [driver, *driver.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            command = " ".join(process.cmdline())
            role = next((role for role, mark in ROLES.items() if mark in command), "Ray")
            if command:  # One that is ending has none.
                cpu[process.pid] = role, sum(process.cpu_times()[:2])
    return Sample(trials, cpu, driver.memory_info().rss)


def until_the_end(driver: psutil.Popen, latest: Sample, trials: int) -> Sample:
    """With the report, and with what MLflow still has to catch up on."""
    memory = latest.driver_memory
    with suppress(psutil.NoSuchProcess):
        while driver.poll() is None:
            latest = sample(driver, trials, latest)
            memory = max(memory, latest.driver_memory)
            time.sleep(0.5)
    return Sample(trials, latest.cpu, memory)


def row(before: Sample, after: Sample) -> str:
    spent: Counter[str] = Counter()
    for pid, (role, seconds) in after.cpu.items():
        spent[role] += seconds - before.cpu.get(pid, (role, 0))[1]
    each = [spent[role] / (after.trials - before.trials) for role in (*ROLES, "Ray")]
    cells = [f"{before.trials + 1} to {after.trials}", *(f"{s:.3f}" for s in (*each, sum(each)))]
    return f"| {' | '.join(cells)} | {after.driver_memory / 2**20:.0f} |"


def main(trials: int) -> None:
    marks = {WARM_UP, *(trials * part // PARTS for part in range(1, PARTS)), trials - 4}
    samples, latest = [], Sample(0, {}, 0)
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch) / "many.yaml").write_text(f"{STUDY}seeds: {trials // 4}\n")
        command = [sys.executable, "-P", "-m", "closure_study.study", "run", str(file)]
        with psutil.Popen([*command, "--storage", scratch], stdout=subprocess.PIPE) as driver:
            for line in driver.stdout:
                ended = re.match(rb"\[.*?\] (\d+)/\d+ ", line)
                count = int(ended[1]) if ended else -1
                if count in marks or (
                    ended and count % 5 == 4
                ):  # Workers come and go between the marks.
                    latest = sample(driver, count, latest)
                if count in marks:
                    samples.append(latest)
                    print(line.decode().strip(), file=sys.stderr)
                if b"writing the report" in line:
                    whole = until_the_end(driver, latest, trials)
        results = study.status("many", storage=scratch).results
    print("| Trials | Driver | Workers | MLflow | Ray | All (CPU s a trial) | Driver (MB) |")
    print("|---|---|---|---|---|---|---|")
    for before, after in pairwise(samples):
        print(row(before, after))
    print(row(Sample(0, {}, 0), whole), "with start-up and report")
    print(f"Training took {results['train_seconds'].median():.4f} s of that, in the median.")
    sys.exit(driver.returncode)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
