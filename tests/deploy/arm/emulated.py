"""A pytest plugin under which every kernel is built for aarch64, and called through qemu-user.

JAX stays this machine's. The kernels are left in the folder `CLOSURE_STUDY_CACHE`.
"""

import io
import subprocess
from functools import cache, partial
from pathlib import Path

import jax
import numpy as np
import pytest

from closure_study.closures.common.cache import cache_folder
from closure_study.closures.models.native import build

COMPILER = "aarch64-linux-gnu-g++"
CPU = "neoverse-n1"  # NEON and no SVE, as on Apple's processors and Graviton 2.


@cache
def caller():
    program, source = cache_folder() / "call", Path(__file__).with_name("call.cc")
    subprocess.run([COMPILER, "-isystem", jax.ffi.include_dir(), source, "-o", program], check=True)
    return ["qemu-aarch64", "-cpu", CPU, "-L", "/usr/aarch64-linux-gnu", program]


def emulate(*words, given=b""):
    command = [*caller(), *map(str, words)]
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout


class Kernel(build.Kernel):
    def __init__(self, path):
        self._path = path

    def tape_bytes(self, samples, steps):
        return int(emulate(self._path, "tape_bytes", samples, steps))

    def target(self, operation):
        return self._path, operation


def call(target, shapes, *arguments):
    def header(array):
        return np.array([array.ndim, *array.shape, array.nbytes], "i8").tobytes()

    results = [np.empty(shape.shape, shape.dtype) for shape in shapes]
    given = np.array([len(arguments), len(results)], "i8").tobytes()
    given += b"".join(header(array) + array.tobytes() for array in map(np.asarray, arguments))
    answer = io.BytesIO(emulate(*target, given=given + b"".join(map(header, results))))
    return [np.frombuffer(answer.read(r.nbytes), r.dtype).reshape(r.shape) for r in results]


def ffi_call(target, shapes, vmap_method):
    return partial(
        jax.pure_callback, partial(call, target, shapes), shapes, vmap_method=vmap_method
    )


@pytest.fixture(scope="session", autouse=True)
def on_arm():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CXX", COMPILER)
        patch.setattr(build, "_this_cpu", lambda: f"-mcpu={CPU}")
        patch.setattr(build, "Kernel", Kernel)
        patch.setattr(jax.ffi, "ffi_call", ffi_call)
        yield
