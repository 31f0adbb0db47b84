"""Hosts on one machine, made of Linux namespaces. None has a route to the outside.

Each has its own name, network, processes and mounts, and a disk that no other sees.
"""

import ctypes
import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from support.services import BIN, Server, clean_environment, need, output_of, paused

ADDRESSES = {"head": "10.77.0.1", "worker": "10.77.0.2"}
_NAMESPACES = ["--net", "--uts", "--mount", "--pid", "--ipc"]
_BOOT = """
hostname "$0"
ip link set lo up
mount -t tmpfs -o mode=1777 tmpfs "$1/local"
mount -t tmpfs -o mode=1777 tmpfs /dev/shm
mount --bind "$1/names" /etc/hosts
mkdir "$1/local/$0"
echo up
read line
"""


class Host:
    """All its processes end when it is left, or when the test's process ends."""

    def __init__(self, name, folder, cleanup):
        self.name, self.address, self._folder = name, ADDRESSES[name], folder
        unshare = ["unshare", *_NAMESPACES, "--fork", "--mount-proc", "--kill-child"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = subprocess.Popen([*unshare, "bash", "-ec", _BOOT, name, folder], **pipes)
        cleanup.enter_context(holder)
        if not holder.stdout.readline():
            pytest.skip("this system allows no namespaces")
        self.pid = psutil.Process(holder.pid).children()[0].pid
        self.home = folder / "local" / name
        self.environment = clean_environment() | {
            "HOME": str(self.home),
            "XDG_CACHE_HOME": str(self.home / "cache"),
            "TMPDIR": str(folder / "local"),
            "PATH": f"{BIN}:{os.environ['PATH']}:/usr/sbin",
        }

    def command(self, *words, cwd="/"):
        enter = ["nsenter", f"--target={self.pid}", *_NAMESPACES]
        return [*enter, "env", f"--chdir={cwd}", *map(str, words)]

    def __call__(self, *words, cwd="/", status=0, **variables):
        return output_of(self.command(*words, cwd=cwd), status, env=self.environment | variables)

    def serve(self, name, *words, health=("true",), **variables):
        log = self._folder / f"{self.name}-{name}.log"
        command, environment = self.command(*words), self.environment | variables
        return Server(command, environment, self.command(*health), log).start()

    def outside(self, path):
        """How the test reaches a path of this host."""
        return Path(f"/proc/{self.pid}/root{path}")

    def processes(self, named=""):
        own, found = Path(f"/proc/{self.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                is_own = Path(f"/proc/{process.pid}/ns/pid").readlink() == own
                found += [process] if is_own and named in " ".join(process.cmdline()) else []
        return found

    def trainers(self):
        return self.processes("ray::ClosureStudyTrainable")

    @contextmanager
    def network(self):
        """Moves this thread, and what it starts, onto the host's network."""

        def enter(namespace):
            assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0

        ours, theirs = Path("/proc/thread-self/ns/net"), Path(f"/proc/{self.pid}/ns/net")
        with ours.open() as back, theirs.open() as there:
            enter(there)
            try:
                yield
            finally:
                enter(back)


@dataclass
class Pair:
    folder: Path
    """Both hosts see it, except for its `local`."""
    head: Host
    worker: Host

    @contextmanager
    def link_cut(self):
        """Packets vanish without an answer, as they do when a switch fails."""
        for host in (self.head, self.worker):
            host("tc", "qdisc", "add", "dev", "link0", "root", "pfifo", "limit", "0")
        try:
            yield
        finally:
            for host in (self.head, self.worker):
                host("tc", "qdisc", "del", "dev", "link0", "root")

    def paused(self):
        return paused(self.head.trainers() + self.worker.trainers())


@contextmanager
def two_hosts():
    """A head and a worker, joined by a veth pair."""
    if os.geteuid():
        pytest.skip("needs root, to make network namespaces")
    need("unshare", "nsenter", "ip", "tc")
    with ExitStack() as cleanup:
        # Ray's sockets need a short path.
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="h", dir="/tmp")))
        folder.chmod(0o755)
        (folder / "local").mkdir()
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        (folder / "names").write_text("".join(f"{ip} {name}\n" for name, ip in names.items()))
        head, worker = (Host(name, folder, cleanup) for name in ADDRESSES)
        ends = [["name", "link0", "netns", str(host.pid)] for host in (head, worker)]
        subprocess.run(
            ["ip", "link", "add", *ends[0], "type", "veth", "peer", *ends[1]], check=True
        )
        for host in (head, worker):
            host("ip", "address", "add", f"{host.address}/24", "dev", "link0")
            host("ip", "link", "set", "link0", "up")
            assert host("ip", "route", "show", "default") == ""
        yield Pair(folder, head, worker)
