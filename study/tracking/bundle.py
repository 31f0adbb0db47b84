"""A model folder that is also an MLflow pyfunc model, with all the code that it needs."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml

from ... import closures
from ...closures.common.files import Location, children, publish
from ...closures.models.model import Model

_REQUIREMENTS = (
    "mlflow", "diffrax", "filelock", "flax", "jax", "jaxlib", "jaxtyping", "numpy", "pydantic",
)  # fmt: skip
_PARAMS = [
    {"name": "steps", "type": "long", "default": 1, "shape": None},
    {"name": "t", "type": "double", "default": 0.0, "shape": None},
]
_NOT_FOR_RUNNING = ("data", "export")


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
    domain = model.card.domain
    state = {"state_shape": list(domain.shape), "fields": list(domain.fields), "dt": model.card.dt}
    description = {
        "flavors": {"python_function": flavor},
        "mlflow_version": version("mlflow"),
        # A tensor schema would admit only one dtype and rank; the model checks its own input.
        "signature": {"inputs": None, "outputs": None, "params": json.dumps(_PARAMS)},
        "saved_input_example_info": _write_example(model, out),
        "metadata": metadata | state | model.card.code_flags,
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
        if path.suffix in (".py", ".cc", ".h")
        and path.relative_to(root).parts[0] not in _NOT_FOR_RUNNING
    }
    sources["study/tracking/loader.py"] = Path(__file__).with_name("loader.py").read_bytes()
    for package in ("", "study/", "study/tracking/"):
        sources[f"{package}__init__.py"] = b'"""This model\'s own code."""\n'
    return f"closure_model_{hashlib.sha256(repr(sources).encode()).hexdigest()[:12]}", sources


def _write_example(model: Model, out: Location) -> dict[str, str]:
    """A uniform state, at the training data's means where they are known. Gives MLflow's entry."""
    domain, scales = model.card.domain, model.problem and model.problem.scales
    states = np.zeros((1, *domain.shape)) + domain.per_field(scales.means if scales else 0)
    files = {
        "artifact_path": "input_example.json",
        "serving_input_path": "serving_input_example.json",
    }
    request = {"inputs": states.tolist(), "params": {"steps": 2}}
    publish(out / files["artifact_path"], json.dumps(request["inputs"]))
    publish(out / files["serving_input_path"], json.dumps(request))
    return files | {"type": "ndarray"}


def _write_environment(out: Location) -> None:
    pins = [f"{name}=={version(name)}" for name in _REQUIREMENTS]
    python = platform.python_version()
    pip = {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    packages = [f"python={python}", "pip", {"pip": pins}]
    conda = {"name": "closure-model", "channels": ["conda-forge"], "dependencies": packages}
    publish(out / "requirements.txt", "\n".join(pins) + "\n")
    publish(out / "python_env.yaml", yaml.safe_dump(pip))
    publish(out / "conda.yaml", yaml.safe_dump(conda))
