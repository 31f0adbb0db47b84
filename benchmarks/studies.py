"""Whole commands on two cores, as a user runs them."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl
import psutil

from .timing import COMMAND, STORAGE, Rows, duration, median_seconds

ROOT = Path(__file__).parents[1]
RELEASE_1 = "4d170fd"
PACKAGES = ("analysis", "closures", "search_spaces", "study", "trainables")
TINY = """\
name: tiny
problem:
  equation: burgers
  cells: 16
  fine_cells: 64
  snapshots: 9
  trajectories: {train: 8, validation: 4, test: 4}
space: {method: disc-opt, n_t: 2, epochs: 1}
"""


@dataclass
class Usage:
    seconds: float = 0.0
    memory: int = 0
    """The peak over all processes together, with shared pages counted once."""
    worker_memory: int = 0


def run(*arguments: object, **environment: str) -> Usage:
    usage, began = Usage(), time.perf_counter()
    command = psutil.Popen([COMMAND, *map(str, arguments)], env=os.environ | environment)
    while True:
        with suppress(psutil.TimeoutExpired):
            status = command.wait(timeout=3)
            break
        with suppress(psutil.NoSuchProcess):
            family = {p: p.memory_full_info() for p in [command, *command.children(recursive=True)]}
            usage.memory = max(usage.memory, sum(memory.pss for memory in family.values()))
            workers = [m.rss for p, m in family.items() if p.name().startswith("ray::Closure")]
            usage.worker_memory = max([usage.worker_memory, *workers])
    if status:
        raise RuntimeError(f"{arguments} ended with status {status}")
    usage.seconds = time.perf_counter() - began
    return usage


def emptied(name: str) -> str:
    shutil.rmtree(STORAGE / name, ignore_errors=True)
    return str(STORAGE / name)


def commands() -> Rows:
    yield "Command", "Figure"
    shutil.rmtree(STORAGE / "data", ignore_errors=True)
    for equation in ("burgers", "ks"):
        usage = run("data", "generate", equation, "--storage", STORAGE)
        yield f"`data generate {equation}`", duration(usage.seconds)

    storage = emptied("quickstart")
    usage = run("run", "quickstart", "--storage", storage, CLOSURE_STUDY_CACHE=emptied("cache"))
    memory = f"{usage.memory / 1e9:.1f} GB in all"
    yield "`run quickstart`, from empty storage and caches", f"{duration(usage.seconds)}, {memory}"

    for arguments in (["--help"], ["plan", "quickstart"], ["status", "quickstart"]):
        environment = os.environ | {"CLOSURE_STUDY_STORAGE": storage}
        call = partial(subprocess.check_output, [COMMAND, *arguments], env=environment)
        yield f"`{' '.join(arguments)}`", duration(median_seconds(call))

    shutil.rmtree(STORAGE / "studies" / "long-windows", ignore_errors=True)
    (STORAGE / "long-windows.yaml").write_text(
        "name: long-windows\nproblem: ks\n"
        "space: {method: [disc-opt, opt-disc], n_t: 144, epochs: 5}\n"
    )
    usage = run("run", STORAGE / "long-windows.yaml", "--storage", STORAGE)
    yield "A worker's peak memory, KS at N_t = 144", f"{usage.worker_memory / 1e9:.2f} GB"


def share() -> Rows:
    yield "Study", "Wall clock", "Sum of `seconds`", "Share of two cores"
    run("data", "generate", "ks", "--storage", STORAGE)
    folder = emptied("studies/ks-ablation")
    usage = run("run", "ks-ablation", "--storage", STORAGE)
    training = pl.read_parquet(f"{folder}/history.parquet")["seconds"].sum()
    figures = f"{usage.seconds:.0f} s", f"{training:.0f} s", f"{training / usage.seconds / 2:.0%}"
    yield "`ks-ablation`, with its data cached", *figures


def unpacked(commit: str) -> Path:
    """A folder for PYTHONPATH, which comes before the installed project and shares its packages."""
    package = Path(emptied(commit), "closure_study")
    package.mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=package, check=True)
    compileall.compile_dir(package, quiet=1)
    return package.parent


def tiny_seconds(code: Path) -> float:
    """From empty storage. Each release keeps its compiled programs beside its code."""
    (code / "tiny.yaml").write_text(TINY)
    command = [sys.executable, "-P", "-m", "closure_study.study", "run", code / "tiny.yaml"]
    command += ["--storage", emptied("tiny")]
    variables = {"PYTHONPATH": str(code), "CLOSURE_STUDY_CACHE": str(code / "cache")}
    began = time.perf_counter()
    subprocess.run(command, env=os.environ | variables, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def startup() -> Rows:
    """A study that is all overhead, in turns with release 1. Both come from the git history."""
    yield "Study", "Release 1", "Now", "Times faster"
    releases = unpacked(RELEASE_1), unpacked("HEAD")
    _, *turns = ([tiny_seconds(code) for code in releases] for _ in range(4))  # The first compiles.
    before, now = map(statistics.median, zip(*turns, strict=True))
    yield "One trial of one epoch", duration(before), duration(now), f"{before / now:.1f}"
