"""A model folder that is also an MLflow pyfunc model, with all the code that it needs."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import yaml

from ... import closures
from ...closures.common.files import Location, children, publish
from ...closures.models.model import Model

_REQUIREMENTS = (
    "mlflow", "diffrax", "filelock", "flax", "jax", "jaxlib", "jaxtyping", "numpy", "pydantic",
)  # fmt: skip
_STEPS = {"name": "steps", "type": "long", "default": 1, "shape": None}


def write_bundle(model: Model, out: Location, metadata: dict[str, str]) -> None:
    """Written without MLflow, so that `pull` needs neither its import nor its server."""
    package, sources = _code()
    for name, content in sources.items():
        publish(out / "code" / package / name, content)
    _write_environment(out)
    flavor = {
        "loader_module": f"{package}.study.tracking.loader",
        "code": "code",
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        "python_version": platform.python_version(),
    }
    description = {
        "flavors": {"python_function": flavor},
        "mlflow_version": version("mlflow"),
        # A tensor schema would admit one dtype only; the model checks its input itself.
        "signature": {"inputs": None, "outputs": None, "params": json.dumps([_STEPS])},
        "metadata": metadata | model.card.code_flags,
    }
    publish(out / "MLmodel", yaml.safe_dump(description))
    model.save(out)


def copy_folder(source: Location, target: Location) -> None:
    """Copies the published files, if there are any."""
    for path in children(source):
        if path.is_dir():
            copy_folder(path, target / path.name)
        else:
            publish(target / path.name, path.read_bytes())


@cache
def _code() -> tuple[str, dict[str, bytes]]:
    """The numerics, under a name made from their content, so that no two versions collide."""
    root = Path(closures.__file__).parent
    sources = {
        f"closures/{path.relative_to(root).as_posix()}": path.read_bytes()
        for path in sorted(root.rglob("*"))
        if path.suffix in (".py", ".cc", ".h") and not path.is_relative_to(root / "data")
    }
    sources["study/tracking/loader.py"] = Path(__file__).with_name("loader.py").read_bytes()
    for package in ("", "study/", "study/tracking/"):
        sources[f"{package}__init__.py"] = b'"""This model\'s own code."""\n'
    return f"closure_model_{hashlib.sha256(repr(sources).encode()).hexdigest()[:12]}", sources


def _write_environment(out: Location) -> None:
    pins = [f"{name}=={version(name)}" for name in _REQUIREMENTS]
    python = platform.python_version()
    pip = {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    packages = [f"python={python}", "pip", {"pip": pins}]
    conda = {"name": "closure-model", "channels": ["conda-forge"], "dependencies": packages}
    publish(out / "requirements.txt", "\n".join(pins) + "\n")
    publish(out / "python_env.yaml", yaml.safe_dump(pip))
    publish(out / "conda.yaml", yaml.safe_dump(conda))
