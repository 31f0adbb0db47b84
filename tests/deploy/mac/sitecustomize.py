"""Takes from every Python process what a Mac lacks and this project might use."""

import os
import pathlib

for name in (
    "sched_getaffinity",
    "sched_setaffinity",
    "pidfd_open",
    "posix_fallocate",
    "O_TMPFILE",
):
    delattr(os, name)


def _without_proc(path):
    """Only for pathlib, through which we open every file. psutil and Ray still need these."""
    text = str(path)
    is_listed_by_jax = text.startswith("/sys/bus/pci/")
    is_linuxs = text.startswith(("/proc/", "/sys/", "/dev/shm"))
    return f"/absent{text}" if is_linuxs and not is_listed_by_jax else text


pathlib.PurePath.__fspath__ = _without_proc
