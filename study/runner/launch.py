"""Runs the driver in a process of its own, for callers in Python.

A notebook's environment, signals, JAX and Ray session then stay as they were, and nothing in its
folder can shadow a module that the driver needs.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from tempfile import TemporaryFile

from ...closures.common.errors import InputError, ServiceError
from ..cluster.interruption import EXIT_STATUS


def launch(
    arguments: list[str],
    notify: Callable[[str], None],
    variables: Mapping[str, str] = {},
    remedy: str = "Resume the study.",
) -> None:
    """Passes on each line of progress, and raises what the exit status stands for.

    `variables` are added to the environment, and `remedy` is for a process that was killed.
    """
    command = [
        sys.executable,
        "-P",
        "-X",
        "utf8",
        "-m",
        "closure_study.study",
        *arguments,
        "--attached",
    ]
    with TemporaryFile() as errors:
        with subprocess.Popen(
            command,
            env={**os.environ, **variables},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        ) as driver:
            try:
                _relay(driver, notify)
            except BaseException:
                driver.send_signal(signal.SIGTERM)
                _relay(driver, lambda line: None)
                raise
        errors.seek(0)
        message = errors.read().decode(errors="replace").strip()
    message = f"\n{message}".split("\nerror: ", 1)[-1].strip()
    if driver.returncode == EXIT_STATUS:
        raise KeyboardInterrupt(message)
    if driver.returncode:
        kind = InputError if driver.returncode == 2 else ServiceError
        raise kind(message or f"the driver ended with status {driver.returncode}. {remedy}")


def _relay(driver: subprocess.Popen[str], notify: Callable[[str], None]) -> None:
    for line in driver.stdout or ():
        notify(line.rstrip("\n"))
    driver.wait()
