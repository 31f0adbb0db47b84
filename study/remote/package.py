"""What travels with a job: this project's code, the study and its data."""

import io
import zipfile
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

from ... import analysis, closures, search_spaces, trainables

UPLOAD_LIMIT = 90 * 2**20
"""Bytes of data. Ray's dashboard takes requests of up to 100 MiB."""

_PROJECT = "closure-study"


def requirements() -> list[Requirement]:
    """What the cluster must have: this project's dependencies, without its extras'."""
    listed = map(Requirement, distribution(_PROJECT).requires or ())
    return [each for each in listed if each.marker is None or each.marker.evaluate({"extra": ""})]


def package(files: dict[str, bytes]) -> bytes:
    """A job's files, zipped. Its code shadows any release that the cluster has."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for name, content in (_code() | files).items():
            zipped.writestr(name, content)
    return archive.getvalue()


def _code() -> dict[str, bytes]:
    here, release = Path(__file__).parent, distribution(_PROJECT).version
    metadata = f"Metadata-Version: 2.1\nName: {_PROJECT}\nVersion: {release}\n"
    files = {
        "closure_study_job.py": (here / "entry_point.py").read_bytes(),
        "closure_study/__init__.py": b"",
        f"closure_study-{release}.dist-info/METADATA": metadata.encode(),
    }
    others = (analysis, closures, search_spaces, trainables)
    for root in (here.parent, *(Path(str(each.__file__)).parent for each in others)):
        for path in sorted(root.rglob("*")):
            parts = path.relative_to(root.parent).parts
            if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in parts):
                files["/".join(["closure_study", *parts])] = path.read_bytes()
    return files
