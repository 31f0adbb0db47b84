"""The checks of one machine: its versions, cores, GPUs and compiler."""

import os
import platform
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version

from ...closures.common.files import NUMERICS_VERSION
from ...closures.common.processor import granted, processor_name
from ..cluster.private_ray import RUN_MEMORY, TRIAL_MEMORY
from ..remote.entry_point import unmet
from .findings import Needs, Outcome, Status


def versions(needs: Needs) -> Outcome:
    if complaints := unmet(needs.requirements):
        remedy = "Install these, or run `make install` or `pip install .` in a clone."
        return "failed", f"{sys.executable} needs {', '.join(complaints)}", remedy
    if needs.numerics != NUMERICS_VERSION:
        found = f"a release with numerics version {NUMERICS_VERSION}, not {needs.numerics}"
        return "failed", found, "Install one release on every node, or use `closure-study submit`."
    named = (f"{name} {version(name.lower())}" for name in ("JAX", "Ray", "MLflow"))
    return "ok", f"Python {platform.python_version()}, {', '.join(named)}", ""


def cores(needs: Needs) -> Outcome:
    grant = granted()
    found = f"{grant.cores} of {processor_name()}, and {grant.memory / 2**30:.1f} GiB of memory"
    if needs.offered_cores is None and needs.resources.cpus > grant.cores:
        asked = f"A trial asks for {needs.resources.cpus}."
        return "failed", found, f"{asked} Lower resources.cpus, or get more cores."
    if grant.memory < (least := RUN_MEMORY + TRIAL_MEMORY):
        return "warning", found, f"A run with one trial needs {least / 2**30:g} GiB. Get more."
    if (needs.offered_cores or 0) > grant.cores:
        offered = f"Ray offers {needs.offered_cores:g}, so trials would share cores."
        return "warning", found, f"{offered} Start it with --num-cpus={grant.cores}."
    return "ok", found, ""


def gpu(needs: Needs) -> Outcome:
    import jax

    usable = [device.device_kind for device in jax.devices() if device.platform == "gpu"]
    wanted = needs.resources.gpus
    if usable and len(usable) >= wanted:
        hint = "" if wanted else ". Trials use it only if the study sets resources.gpus"
        return "ok", f"{len(usable)} × {usable[0]}{hint}", ""
    if not usable and _has_nvidia_gpu():
        status: Status = "failed" if wanted else "warning"
        remedy = (
            f"Install its CUDA build, with `pip install 'jax[cuda12]=={jax.__version__}'`, and "
            "check CUDA_VISIBLE_DEVICES and JAX_PLATFORMS."
        )
        return status, "nvidia-smi lists a GPU, which JAX cannot use", remedy
    if wanted:
        found = f"{len(usable) or 'none'}, and a trial asks for {wanted:g}"
        return "failed", found, "Lower resources.gpus, or use a machine that has them."
    return "ok", "none; trials run on the cores", ""


def _has_nvidia_gpu() -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, timeout=30)
        return listed.stdout.startswith(b"GPU")
    return False


def compiler(needs: Needs) -> Outcome:
    from ...closures.models.native.build import BuildError, try_compiler

    slower = "so trials use plain JAX, which is several times slower"
    if os.environ.get("CLOSURE_STUDY_BACKEND") == "jax":
        return "warning", f"CLOSURE_STUDY_BACKEND is jax, {slower}", "Unset it."
    try:
        return "ok", f"{try_compiler()} builds the fast kernel", ""
    except BuildError as error:
        remedy = (
            "Install a C++17 compiler (`apt install g++`, or `xcode-select --install`), or name "
            "one in CXX. CLOSURE_STUDY_CACHE must be on a disk that may hold programs."
        )
        return "warning", f"no kernel ({error}), {slower}", remedy
