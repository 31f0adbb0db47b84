"""Whole commands on two cores, as a user runs them."""

import os
import shutil
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import polars as pl
import psutil

from .timing import COMMAND, STORAGE, Rows, duration, median_seconds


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
