"""Runs an exported file on some states, with this machine's compiler or onnxruntime."""

import os
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..physics.domain import Domain


class Unavailable(Exception):
    """This machine cannot run the format. The message says what it lacks."""


class Rejected(Exception):
    """A compiler or a runtime that works refuses the file."""


@dataclass(frozen=True)
class Compiler:
    variable: str
    usual: tuple[str, ...]
    suffix: str
    empty: str
    """A program that shows whether the compiler works at all."""
    driver: str
    """One that applies the closure to the states in the file `u`, and writes the file `out`."""

    def command(self) -> list[str]:
        found = os.environ.get(self.variable) or next(filter(shutil.which, self.usual), None)
        if found is None:
            raise Unavailable(f"there is no {self.usual[0]}, and {self.variable} is not set")
        return shlex.split(found)

    def run(self, source: bytes, states: NDArray) -> tuple[NDArray, str]:
        """The term at each of `states`, which are in the language's order; and who compiled it."""
        command = [*self.command(), "-O2"]
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            driver = self.driver.format(count=len(states), size=states[0].size)
            try:
                self._build(command, folder, closure=source, driver=driver.encode())
                states.astype(np.float64).tofile(folder / "u")
                _call([str(folder / "program")], folder)
            except Rejected:
                try:
                    self._build(command, folder, empty=self.empty.encode())
                    _call([str(folder / "program")], folder)
                except Rejected as error:
                    raise Unavailable(f"{command[0]} builds no program here ({error})") from None
                raise
            return np.fromfile(folder / "out").reshape(states.shape), shlex.join(command)

    def _build(self, command: list[str], folder: Path, **sources: bytes) -> None:
        for name, text in sources.items():
            (folder / f"{name}{self.suffix}").write_bytes(text)
        _call([*command, *(name + self.suffix for name in sources), "-o", "program", "-lm"], folder)


def _call(command: list[str], folder: Path) -> None:
    # A program named by a relative path must still be found from the folder.
    command = [str(Path(shutil.which(command[0]) or command[0]).absolute()), *command[1:]]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise Rejected(error.strerror) from None
    if done.returncode:
        lines = done.stderr.splitlines()
        complaints = [line for line in lines if "error" in line.lower()] or lines
        raise Rejected(complaints[0] if complaints else f"exit status {done.returncode}")


_C = Compiler(
    "CC",
    ("cc", "gcc", "clang"),
    ".c",
    "int main(void) { return 0; }\n",
    """#include <stdio.h>
void closure(const double *u, double *out);
static double u[{size}], out[{size}];
int main(void) {{
  FILE *given = fopen("u", "rb"), *found = fopen("out", "wb");
  while (fread(u, sizeof u, 1, given)) {{
    closure(u, out);
    fwrite(out, sizeof out, 1, found);
  }}
  return fclose(found);
}}
""",
)
_FORTRAN = Compiler(
    "FC",
    ("gfortran", "flang", "ifx"),
    ".f90",
    "end\n",
    """use, intrinsic :: iso_fortran_env, only: real64
use closure_model, only: closure
real(real64), save :: u({size}), out({size})
integer :: n
open (10, file="u", access="stream")
open (11, file="out", access="stream")
do n = 1, {count}
  read (10) u
  call closure(u, out)
  write (11) out
end do
end
""",
)


def run_c(source: bytes, states: NDArray, domain: Domain) -> tuple[NDArray, str]:
    return _C.run(source, states)


def run_fortran(source: bytes, states: NDArray, domain: Domain) -> tuple[NDArray, str]:
    if domain.dimensions < 2:
        return _FORTRAN.run(source, states)
    found, compiler = _FORTRAN.run(source, states.swapaxes(-1, -2))
    return found.swapaxes(-1, -2), compiler


def run_onnx(content: bytes, states: NDArray, domain: Domain) -> tuple[NDArray, str]:
    runtime = onnxruntime()
    try:
        return session_of(content).run(None, {"u": states})[0], f"onnxruntime {runtime.__version__}"
    except Exception as error:  # Its errors have no base class of their own.
        raise Rejected(str(error).strip().partition("\n")[0]) from None


def session_of(content: bytes) -> Any:
    """On one core, and silent."""
    runtime = onnxruntime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    return runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def onnxruntime() -> Any:
    without_telemetry()
    try:
        import onnxruntime
    except ImportError:
        raise Unavailable("onnxruntime is not installed") from None
    return onnxruntime


def without_telemetry() -> None:
    """Unless this is set before it starts, onnxruntime reports its use to its makers."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
