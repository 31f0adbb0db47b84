"""Runs the checks in a process of their own, whose crash is then a finding too."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence

from ..tracking.process import Notify, redacted
from . import machine, services
from .findings import Finding, Needs, Outcome

CHECKS: dict[str, Callable[[Needs], Outcome]] = {
    "versions": machine.versions,
    "cores": machine.cores,
    "GPU": machine.gpu,
    "compiler": machine.compiler,
    "storage": services.storage,
    "MLflow": services.mlflow,
    "Ray": services.private_ray,
}
_FINDING, _NOTICE = "finding ", "notice "
_REINSTALL = "A library seems broken. Install closure-study again, in a new environment."


def examine(check: str, needs: Needs) -> Finding:
    try:
        status, found, remedy = CHECKS[check](needs)
    except Exception as error:
        status, found, remedy = "failed", f"{type(error).__name__}: {error}", _REINSTALL
    return Finding(check=check, status=status, found=redacted(found), remedy=redacted(remedy))


def arguments(needs: Needs, checks: Sequence[str] = ()) -> list[str]:
    """Of the command that does these checks, or without any, those of the cluster in `needs`."""
    return ["examine", needs.model_dump_json(), *checks]


def emit(finding: Finding) -> None:
    print(_FINDING + finding.model_dump_json(), flush=True)


def say(notice: str) -> None:
    print(_NOTICE + notice, flush=True)


def read(lines: Iterable[str], notify: Notify = say) -> Iterator[Finding]:
    """What `emit` and `say` wrote, among whatever the libraries did."""
    for line in lines:
        if line.startswith(_NOTICE):
            notify(line.removeprefix(_NOTICE).strip())
        elif line.startswith(_FINDING):
            yield Finding.model_validate_json(line.removeprefix(_FINDING))


def command(needs: Needs, checks: Sequence[str] = ()) -> list[str]:
    """What Python is given."""
    return ["-P", "-m", "closure_study.study", *arguments(needs, checks)]


def crash(status: int, log: str) -> Finding:
    last = " ".join(log.strip().splitlines()[-1:])
    found = redacted(f"the checks ended with status {status}. {last}".strip())
    return Finding(check="Python", status="failed", found=found, remedy=_REINSTALL)


def in_child(needs: Needs, checks: Sequence[str], notify: Notify) -> Iterator[Finding]:
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            [sys.executable, *command(needs, checks)], stdout=subprocess.PIPE, stderr=log, text=True
        ) as child,
    ):
        assert child.stdout
        yield from read(child.stdout, notify)
        if child.wait():
            log.seek(0)
            yield crash(child.returncode, log.read())
