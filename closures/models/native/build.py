"""Compiles the kernel on first use, for one closure, grid and CPU."""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import jax
import jaxlib
from filelock import FileLock

from ...common.cache import cache_folder
from ...common.files import digest

SOURCES = Path(__file__).parent / "cpp"
REALS = {"float32": "float", "float64": "double"}


class BuildError(RuntimeError):
    pass


@dataclass(frozen=True)
class Variant:
    """What the kernel is specialised to. Each field becomes a macro."""

    program: Literal["rollout", "adjoint", "stencil"]
    real: str
    cells: int
    group: int
    term: str = "none"
    stepper: str = "Tsit5"
    rows: int = 0
    inputs: int = 1
    outputs: int = 1
    closure: str = '"cnn.h"'
    source: int = 0
    channels: str = "1"
    width: int = 1
    degree: int = 0
    dx: float = 1.0


class Kernel:
    """A loaded library, whose operations are registered with XLA."""

    def __init__(self, path: Path) -> None:
        self._library, self._name = ctypes.CDLL(str(path)), path.stem
        self._targets: dict[str, str] = {}

    def tape_bytes(self, samples: int, steps: int) -> int:
        self._library.tape_bytes.restype = ctypes.c_size_t
        return int(self._library.tape_bytes(ctypes.c_size_t(samples), ctypes.c_size_t(steps)))

    def call(self, operation: str, shapes: list[tuple[int, ...]], *arguments: Any) -> Any:
        """Its results have these shapes, and the type of its first argument."""
        results = [jax.ShapeDtypeStruct(shape, arguments[0].dtype) for shape in shapes]
        run = jax.ffi.ffi_call(self.target(operation), results, vmap_method="sequential")
        return tuple(run(*arguments))

    def target(self, operation: str) -> str:
        if operation not in self._targets:
            name = f"{self._name}_{operation}"
            handler = jax.ffi.pycapsule(getattr(self._library, operation))
            jax.ffi.register_ffi_target(name, handler, platform="cpu")
            self._targets[operation] = name
        return self._targets[operation]


def kernel_for(variant: Variant) -> Kernel:
    command = _command(variant)
    name = digest([command[1:-1], _sources()])  # Where the sources lie makes no difference.
    return _load(cache_folder() / f"closure_{name}.so", command)


def try_compiler() -> str:
    """Builds and loads a small kernel afresh, and gives the compiler. Raises `BuildError`."""
    command = _command(Variant(program="rollout", real="float", cells=8, group=1))
    with TemporaryDirectory(dir=cache_folder()) as folder:
        _load(Path(folder, f"{Path(folder).name}.so"), command)
    return command[0]


@cache
def _sources() -> list[str]:
    files = sorted([*SOURCES.glob("*.h"), *SOURCES.glob("*.cc")])
    return [jaxlib.__version__, *(file.read_text() for file in files)]


def _command(variant: Variant) -> tuple[str, ...]:
    found = next(filter(shutil.which, ["c++", "g++", "clang++"]), "c++")
    return (
        *shlex.split(os.environ.get("CXX") or found),
        *["-std=c++17", "-O2", "-ffp-contract=fast", "-fno-strict-aliasing", "-fPIC", "-shared"],
        *["-fvisibility=hidden", "-falign-loops=64"],  # Short loops vary by a tenth without it.
        _this_cpu(),
        *(f"-D{name.upper()}={value}" for name, value in vars(variant).items()),
        *shlex.split(os.environ.get("CLOSURE_STUDY_CXXFLAGS", "")),
        str(SOURCES / f"{variant.program}.cc"),
    )


def _this_cpu() -> str:
    return "-mcpu=native" if platform.machine() in ("arm64", "aarch64") else "-march=native"


@cache
def _load(path: Path, command: tuple[str, ...]) -> Kernel:
    # Workers that need the same kernel wait for the first, rather than all compile it.
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            _compile(path, command)
    try:
        return Kernel(path)
    except OSError as error:
        raise BuildError(f"{error}; delete that file to have it rebuilt") from None


def _compile(path: Path, command: tuple[str, ...]) -> None:
    draft = path.with_suffix(f".{os.getpid()}.partial")
    files = ["-isystem", jax.ffi.include_dir(), "-o", str(draft)]
    try:
        subprocess.run([*command, *files], check=True, capture_output=True, text=True)
        with draft.open("rb") as library:
            os.fsync(library.fileno())
        draft.replace(path)
    except subprocess.CalledProcessError as error:
        lines = error.stderr.splitlines()  # A Mac without its tools has a `c++` that says so.
        complaints = [line for line in lines if "error" in line] or lines
        raise BuildError(f"{command[0]} failed: {' '.join(complaints[:1])}") from error
    except OSError as error:
        raise BuildError(f"{command[0]}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
