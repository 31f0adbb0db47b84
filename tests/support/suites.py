"""Runs some of this project's tests again, under another Python, compiler or processor."""

import re
import subprocess
import sys
from pathlib import Path

from support.runner import environment

ROOT = Path(__file__).parents[2]

KERNEL = [
    "tests/closures/models/test_kernel.py",
    "tests/closures/models/test_stencil_kernel.py",
    "tests/closures/architectures/test_built_in.py::test_the_kernel_agrees_with_plain_jax",
    # That one starts workers, which use this machine's own compiler.
    *["-k", "not workers"],
]


def assert_pass(*arguments, python=sys.executable, **variables):
    """Fails too if a test is skipped, as one is whose library is missing."""
    done = subprocess.run(
        [python, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", *arguments],
        cwd=ROOT,
        env=environment(**{name: str(value) for name, value in variables.items()}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    summary = done.stdout.strip().splitlines()[-1]
    print(summary)
    assert done.returncode == 0 and re.match(r"\d+ passed", summary), done.stdout[-20_000:]
    assert "skipped" not in summary, done.stdout[-20_000:]
