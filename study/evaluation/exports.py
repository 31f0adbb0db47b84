"""Takes a model's closure into another program."""

from collections.abc import Callable
from pathlib import PurePath

from ...closures.common.files import Place
from ...closures.export.exporter import Exported, export_model
from ...closures.models.model import Model
from ..tracking.pull import load_model


def export(
    model: Model | Place,
    out: Place | None = None,
    *,
    format: str | None = None,
    force: bool = False,
    storage: Place | None = None,
    trust_code: bool = False,
    notify: Callable[[str], None] = print,
) -> Exported:
    """Writes a model's closure as `onnx`, `c` (with a header) or `fortran`, and checks the file.

    `model` is a `Model`, or what `load_model` takes. Either of `out` and `format` implies the
    other. Raises `InputError` if the format cannot express the closure, or if a file exists and
    there is no `force`, and `ServiceError` if the check fails. Nothing is then written.

        >>> print(study.export("models:/quickstart@best", "closure.f90").check)
    """
    origin = None
    if not isinstance(model, Model):
        # The file will be passed on, so it does not tell where the user keeps things.
        origin = str(model) if str(model).startswith("models:") else PurePath(str(model)).name
        model = load_model(model, storage, trust_code)
    return export_model(model, out, format, force=force, origin=origin, notify=notify)
