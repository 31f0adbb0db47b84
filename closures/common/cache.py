"""The private folder that holds this machine's compiled code."""

import hashlib
import os
import platform
import tempfile
from functools import cache
from pathlib import Path

from .processor import cpu_description


def user_cache() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("CLOSURE_STUDY_CACHE") or Path(caches, "closure-study")).absolute()


@cache
def cache_folder() -> Path:
    """One folder for each kind of CPU, because a cluster's nodes may share a home."""
    for parent in (
        user_cache(),
        Path(tempfile.gettempdir()) / f"closure-study-cache-{os.getuid()}",
    ):
        if _make_private(parent) and _make_private(folder := parent / _cpu_kind()):
            return folder.absolute()
    return Path(tempfile.mkdtemp(prefix="closure-study-cache-"))


def _make_private(folder: Path) -> bool:
    """Code is loaded from here, so nobody else may be able to write to it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except OSError:
        return False
    return found.st_uid == os.getuid() and not found.st_mode & 0o022 and os.access(folder, os.W_OK)


def _cpu_kind() -> str:
    features = hashlib.sha256(repr((cpu_description(), platform.libc_ver())).encode())
    return f"{platform.machine()}-{features.hexdigest()[:10]}"


def keep_compilations() -> None:
    """Has JAX keep compiled programs on disk, unless the user has chosen a place for them."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "xla"))
        jax.config.update("jax_compilation_cache_max_size", 1 << 30)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
