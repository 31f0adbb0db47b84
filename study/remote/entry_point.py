"""The first program of a job, on the cluster's head: checks the place, and becomes the driver.

It must explain an unfit environment, so at first it assumes only the standard library.
"""

import json
import os
import sys
from pathlib import Path

TRACKING_URI = "MLFLOW_TRACKING_URI"


def _rays_python() -> str:
    """The interpreter of Ray's workers, which need not be the one on the PATH."""
    process, flag = Path("/proc/self"), "--python_worker_command="
    try:
        while True:
            for word in (process / "cmdline").read_text().split("\0"):
                if word.startswith(flag):
                    python = word[len(flag) :].split()[0]
                    return python if Path(python).is_file() else sys.executable
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:
        return sys.executable


def unmet(requirements: "list[str]") -> "list[str]":
    from importlib.metadata import PackageNotFoundError, version

    from packaging.requirements import Requirement  # Ray needs it too.

    complaints = []
    for wanted in map(Requirement, requirements):
        try:
            found = version(wanted.name)
        except PackageNotFoundError:
            found = None
        if found is None or not wanted.specifier.contains(found, prereleases=True):
            complaints.append(f"{wanted.name}{wanted.specifier} (it has {found or 'none'})")
    return complaints


def _unseen(probe: str) -> "str | None":
    """Why the file that the submitter left on the storage cannot be collected from here."""
    from closure_study.closures.common.files import discard, locate
    from closure_study.study.tracking.process import redacted

    try:
        locate(probe).read_bytes()
        discard(locate(probe))
    except FileNotFoundError:
        return "the same name is another place there"
    except Exception as error:  # botocore's errors are not OSErrors.
        return redacted(str(error))
    return None


def _refuse(message: str) -> None:
    print(f"error: {message}", flush=True)
    sys.exit(2)


def main() -> None:
    if sys.argv[1:] != ["--check"]:
        python = _rays_python()
        os.execv(python, [python, __file__, "--check"])
    os.chdir(Path(__file__).parent)
    job = json.loads(Path("job.json").read_text(encoding="utf-8"))
    if sys.version_info < (3, 11):  # noqa: UP036
        _refuse(f"the cluster runs Python {sys.version.split()[0]}. Give it 3.11 or later.")
    if complaints := unmet(job["requirements"]):
        _refuse(
            f"version mismatch: the cluster's {sys.executable} needs {', '.join(complaints)}. "
            "Install these on every node."
        )
    if job["probe"] and (cause := _unseen(job["probe"])):
        _refuse(
            f"the cluster cannot see the storage {job['storage']}: {cause}. Use a folder that "
            "every node mounts, or s3:// with credentials in every node's environment."
        )
    # The cluster's own setting wins: it may know the server by another name.
    if job["tracking_uri"] and not os.environ.get(TRACKING_URI):
        os.environ[TRACKING_URI] = job["tracking_uri"]
    os.execv(sys.executable, [sys.executable, "-m", "closure_study.study", *job["arguments"]])


if __name__ == "__main__":
    main()
