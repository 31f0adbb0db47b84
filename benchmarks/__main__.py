"""Runs the named sections, or all, and rewrites their tables in docs/performance.md."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from closure_study.closures.common.processor import processor_name

from .pages import DOCS, markdown_table, rewrite

SECTIONS = {
    "peers": ("training", 1),
    "scaling": ("growth", 1),
    "memory": ("growth", 1),
    "rollouts": ("rollouts", 1),
    "exports": ("exports", 1),
    "commands": ("studies", 2),
    "startup": ("studies", 2),
    "share": ("studies", 2),
}
"""Each section's module, and its cores."""


def measure(section: str) -> str:
    module, cores = SECTIONS[section]
    # Before JAX starts, which sizes its thread pool by this.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    rows = []
    for row in getattr(import_module(f"benchmarks.{module}"), section)():
        print(" | ".join(row), flush=True)
        rows.append(row)
    hardware = f"{cores} core{'s' * (cores > 1)} of {processor_name()}"
    return f"{markdown_table(rows)}\n\nMeasured on {hardware}."


def main() -> None:
    for section in sys.argv[1:] or SECTIONS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            table = fresh.submit(import_module("benchmarks.__main__").measure, section).result()
        rewrite(DOCS / "performance.md", section, table)


if __name__ == "__main__":
    main()
