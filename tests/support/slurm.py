"""Debian's Slurm on two hosts, with two users. It binds jobs to cores, but uses no cgroups."""

import os
import shutil
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from support.hosts import Host, two_hosts
from support.services import DEPLOY, need, wait_for

USERS = {"ada": 61001, "bob": 61002}
_CONFIGURATION = """
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket={local}/munge,cred_expire=10
StateSaveLocation={local}/state
SlurmdSpoolDir={local}/spool
SlurmctldPidFile={local}/slurmctld.pid
SlurmdPidFile={local}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
MessageTimeout=60
MailProg=/bin/true
DefMemPerCPU=2500
NodeName=head,worker CPUs=2 Sockets=1 CoresPerSocket=2 ThreadsPerCore=1 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""


@dataclass
class Account:
    """A user who is logged in on the head, and whose home both hosts see."""

    name: str
    home: Path
    host: Host

    def __call__(self, *words, **options):
        uid = USERS[self.name]
        become = ["setpriv", f"--reuid={uid}", f"--regid={uid}", "--clear-groups"]
        own = {"HOME": str(self.home), "XDG_CACHE_HOME": str(self.home / ".cache")}
        own |= {"USER": self.name, "LOGNAME": self.name}
        return self.host(*become, *words, cwd=self.home, **own | options)

    def submit(self, *options, study=("study.yaml",), **variables):
        script = DEPLOY / "slurm" / "study.sbatch"
        return Job(
            self, self("sbatch", "--parsable", *options, script, *study, **variables).strip()
        )


@dataclass
class Job:
    account: Account
    id: str

    def __getitem__(self, name):
        words = self.account.host("scontrol", "show", "job", self.id).split()
        return dict(word.partition("=")[::2] for word in words)[name]

    @property
    def log(self):
        path = self.account.home / f"slurm-{self.id}.out"
        return path.read_text() if path.exists() else ""

    @property
    def has_ended(self):
        return self["JobState"] in ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED")

    def until(self, condition, what):
        def holds():
            ended, result = self.has_ended, condition()
            assert result or not ended, self.log
            return result

        return wait_for(holds, what, pause=1)

    def wait(self):
        wait_for(lambda: self.has_ended, "the job's end", seconds=1200, pause=2)
        assert "Traceback" not in self.log, self.log
        return self["JobState"]


@contextmanager
def slurm():
    """Gives the hosts, and an account for each of `USERS`."""
    need("slurmctld", "slurmd", "sbatch", "munged", "setpriv")
    with two_hosts() as pair:
        folder, local = pair.folder, pair.folder / "local"
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(local=local))
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        accounts = [Account(name, folder / name, pair.head) for name in USERS]
        lines = [
            f"{a.name}:x:{USERS[a.name]}:{USERS[a.name]}::{a.home}:/bin/sh\n" for a in accounts
        ]
        (folder / "passwd").write_text("root:x:0:0::/root:/bin/sh\n" + "".join(lines))
        for account in accounts:
            account.home.mkdir(0o700)
            shutil.chown(account.home, USERS[account.name], USERS[account.name])
        for host in (pair.head, pair.worker):
            host.environment["SLURM_CONF"] = str(folder / "slurm.conf")
            host("mount", "--bind", folder / "passwd", "/etc/passwd")
            _install_for_all(host, local)
            files = [f"--{kind}-file={local}/munge.{kind}" for kind in ("pid", "seed", "log")]
            munge = ["munged", "--foreground", "--force", f"--key-file={folder}/key", *files]
            socket = f"--socket={local}/munge"
            host.serve("munge", *munge, socket, health=["munge", socket, "-n"]).ready()
        pair.head.serve("slurmctld", "slurmctld", "-D", health=["sinfo"]).ready()
        for host in (pair.head, pair.worker):
            host.serve("slurmd", "slurmd", "-D")
        wait_for(lambda: pair.head("sinfo", "-ho", "%t %D").strip() == "idle 2", "the nodes", 120)
        yield pair, *accounts


def _install_for_all(host, local):
    """Python or this project may lie in root's home. The host gets one that holds only them."""
    wanted = {Path(sys.base_prefix), Path(sys.prefix), DEPLOY.parent}
    hidden = [path for path in wanted if path.is_relative_to(Path.home())]
    for number, path in enumerate(hidden):
        host("mount", "--mkdir", "--bind", path, local / f"program{number}")
    if hidden:
        host("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", Path.home())
    for number, path in enumerate(hidden):
        host("mount", "--mkdir", "--bind", local / f"program{number}", path)
