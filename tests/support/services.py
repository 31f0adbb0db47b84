"""The servers of `deploy/compose.yaml`, run natively with its commands and environments.

Only addresses, ports and CPU counts differ, and moto stands in for the S3 store.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil
import pytest
import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
BIN = Path(sys.executable).parent
BUCKET = "closure-study"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=600, pause=0.5):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return result


def need(*programs):
    if absent := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"needs {' and '.join(absent)} on the PATH")


def output_of(command, status, **options):
    """Both streams of a command that must end with `status`, or with any if that is None."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(command, text=True, timeout=1200, **streams, **options)
    assert status is None or done.returncode == status, done.stdout
    return done.stdout


def clean_environment():
    """Without the settings of whatever services the developer really uses."""
    theirs = ("AWS_", "MLFLOW_", "RAY_", "PG", "CLOSURE_STUDY_STORAGE", "PYTHONPATH")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
    return kept | {"AWS_EC2_METADATA_DISABLED": "true", "MLFLOW_DISABLE_TELEMETRY": "true"}


@dataclass
class Server:
    command: list
    environment: dict
    health: list
    log: Path
    user: str | None = None
    process: subprocess.Popen | None = field(default=None, init=False)

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                env=self.environment,
                cwd="/" if self.user else self.log.parent,
                user=self.user,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return self

    def ready(self):
        def healthy():
            assert self.process.poll() is None, self.log.read_text()[-3000:]
            return not subprocess.run(
                self.health, env=self.environment, capture_output=True
            ).returncode

        wait_for(healthy, self.log.stem, pause=1)
        return self

    def trainers(self):
        """The processes on this Ray node that hold a trial."""
        found = []
        for process in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if "ray::ClosureStudyTrainable" in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def kill(self):
        """SIGKILL for it and all that it started, as when its machine loses power."""
        if self.process is None:
            return
        with suppress(psutil.NoSuchProcess):
            root = psutil.Process(self.process.pid)
            for process in [root, *root.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.process.wait()
        self.process = None


class Stack:
    """S3, PostgreSQL and MLflow, and Ray clusters that use them."""

    def __init__(self, folder: Path, cleanup: ExitStack):
        self.folder, self._cleanup = folder, cleanup
        subprocess.run([DEPLOY / "make-secrets", folder / "secrets"], check=True)
        self.secrets = dict(line.split("=") for line in (folder / "secrets").read_text().split())
        self._ports = {known: str(free_port()) for known in ("7070", "5432", "5000")}
        self.mlflow_uri = f"http://127.0.0.1:{self._ports['5000']}"
        s3, postgres = self._start_s3(), self._start_postgres()
        s3.ready()
        self.s3().create_bucket(Bucket=BUCKET)
        postgres.ready()
        self.mlflow = self._service(
            "mlflow", ["--host=127.0.0.1"], {}, self._ports, cleanup
        ).start()

    def client_environment(self):
        """What a user's shell holds after `. deploy/client-env`."""
        lines = re.findall(r"^(\w+)=(.*)$", (DEPLOY / "client-env").read_text(), re.MULTILINE)
        given = {name: self._local(value, self._ports) for name, value in lines}
        return clean_environment() | self.secrets | given

    def s3(self):
        import boto3

        return boto3.client(
            "s3",
            endpoint_url=f"http://127.0.0.1:{self._ports['7070']}",
            region_name="us-east-1",
            aws_access_key_id=self.secrets["AWS_ACCESS_KEY_ID"],
            aws_secret_access_key=self.secrets["AWS_SECRET_ACCESS_KEY"],
        )

    @contextmanager
    def cluster(self, programs: Path = BIN):
        """Two nodes of one CPU each, whose `ray` and `python3` are those in `programs`."""
        with ExitStack() as cleanup:
            # Ray's sockets need a short path.
            scratch = Path(
                cleanup.enter_context(
                    tempfile.TemporaryDirectory(prefix="ray-", ignore_cleanup_errors=True)
                )
            )
            ports = self._ports | {known: str(free_port()) for known in ("6379", "8265")}
            environment = {"PATH": f"{programs}:{os.defpath}", "TMPDIR": str(scratch)}
            environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"

            def node(service, address, *options):
                agent = str(free_port())
                options += (
                    f"--node-ip-address={address}",
                    f"--dashboard-agent-listen-port={agent}",
                )
                options += ("--num-cpus=1", "--object-store-memory=100000000")
                options += ("--min-worker-port=0", "--max-worker-port=0")
                server = self._service(
                    service, options, environment, ports | {"52365": agent}, cleanup
                )
                return server.start().ready()

            dashboard = ("--dashboard-host=127.0.0.1", f"--dashboard-port={ports['8265']}")
            head = node("head", "127.0.0.2", *dashboard, f"--ray-client-server-port={free_port()}")
            yield Cluster(f"http://127.0.0.1:{ports['8265']}", head, node("worker", "127.0.0.3"))

    def _local(self, text, ports):
        text = re.sub(r"\$\{(\w+):([?-])(.*?)\}", lambda m: self.secrets.get(m[1], m[3]), text)
        text = re.sub(r"(?<=[:=])\d{4,5}\b", lambda m: ports.get(m[0], m[0]), text)
        text = re.sub(r"(?<=[/@])(s3|postgres|mlflow)(?=:\d)", "127.0.0.1", text)
        return text.replace("=head:", "=127.0.0.2:")

    def _service(self, name, options, environment, ports, cleanup):
        service = SERVICES[name]
        program, *arguments = (self._local(word, ports) for word in service["command"])
        given = {key: self._local(value, ports) for key, value in service["environment"].items()}
        places = {"PATH": f"{BIN}:{os.defpath}", "TMPDIR": str(self.folder)}
        server = Server(
            [DEPLOY / program, *arguments, *options],
            clean_environment() | places | given | environment,
            [self._local(word, ports) for word in service["healthcheck"]["test"][1:]],
            self.folder / f"{name}.log",
        )
        cleanup.callback(server.kill)
        return server

    def _start_s3(self):
        port = self._ports["7070"]
        command = [BIN / "moto_server", "--host", "127.0.0.1", "--port", port]
        health = ["wget", "-qO-", f"http://127.0.0.1:{port}/"]
        server = Server(command, clean_environment(), health, self.folder / "s3.log")
        self._cleanup.callback(server.kill)
        return server.start()

    def _start_postgres(self):
        """What the official image does with its environment, by Debian's programs."""
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        if not found or not shutil.which("wget"):
            pytest.fail("these tests need Debian's packages postgresql and wget")
        given = {k: self._local(v, {}) for k, v in SERVICES["postgres"]["environment"].items()}
        user, port = "postgres" if os.geteuid() == 0 else None, self._ports["5432"]
        home = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="postgres-")))
        (home / "password").write_text(given["POSTGRES_PASSWORD"])
        if user:
            shutil.chown(home, user)
        environment = {"PATH": f"{found[-1]}:{os.defpath}", "PGDATA": str(home / "data")}

        def run(*command, **more):
            subprocess.run(
                command,
                env=environment,
                user=user,
                cwd="/",
                check=True,
                capture_output=True,
                **more,
            )

        owner = f"--username={given['POSTGRES_USER']}"
        run(
            "initdb",
            owner,
            f"--pwfile={home}/password",
            "--auth=scram-sha-256",
            "--no-sync",
            "--encoding=UTF8",
        )
        run(
            "postgres",
            "--single",
            "postgres",
            input=f"CREATE DATABASE {given['POSTGRES_DB']}\n".encode(),
        )
        server = Server(
            ["postgres", "-h", "127.0.0.1", "-p", port, "-k", str(home), "-F"],
            environment,
            [
                self._local(word, self._ports)
                for word in SERVICES["postgres"]["healthcheck"]["test"][1:]
            ],
            self.folder / "postgres.log",
            user,
        )
        self._cleanup.callback(server.kill)
        return server.start()


@dataclass
class Cluster:
    address: str
    head: Server
    worker: Server

    def paused(self):
        return paused(self.head.trainers() + self.worker.trainers())


@contextmanager
def paused(trainers):
    """Holds the trials still, so that a slow step of a test cannot outlast them."""
    for process in trainers:
        process.suspend()
    try:
        yield
    finally:
        for process in trainers:
            with suppress(psutil.NoSuchProcess):
                process.resume()


@dataclass
class User:
    """Someone at a shell."""

    folder: Path
    environment: dict

    def __call__(self, *arguments, status=0, **changes):
        environment = {k: v for k, v in (self.environment | changes).items() if v is not None}
        command = [BIN / "closure-study", *map(str, arguments)]
        output = output_of(command, status, cwd=self.folder, env=environment)
        assert "Traceback" not in output, output
        return output
