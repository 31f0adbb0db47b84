"""Which CPU this is."""

import platform
from functools import cache
from pathlib import Path


def cpu_description() -> dict[str, str]:
    try:
        first_core = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return {"model name": platform.processor(), "host": platform.node()}
    pairs = (line.partition(":") for line in first_core.splitlines())
    kept = ("model name", "cpu family", "model", "flags", "Features", "CPU part")
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip() in kept}


@cache
def processor_name() -> str:
    """Virtual machines give unlike CPUs one model name, so the family and vectors follow it."""
    cpu = cpu_description()
    flags = cpu.get("flags", "").split()
    vectors = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "128-bit vectors"
    family = cpu.get("cpu family") or cpu.get("CPU part") or "unknown"
    return f"{cpu.get('model name') or platform.machine()} (family {family}, {vectors})"
