"""What the HDF5 files of The Well say about their arrays, in attributes."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .findings import Findings


def axis_names(dataset: h5py.Dataset) -> tuple[str, ...]:
    """Those of a scalar or a vector field, and none for any other array."""
    rank = {"t0_fields": 0, "t1_fields": 1}.get(dataset.name.split("/")[1])
    if rank is None:
        return ()
    varies = {"trajectory": "sample_varying", "time": "time_varying"}
    names = [name for name, key in varies.items() if dataset.attrs.get(key, True)]
    names += _space(dataset.file) + ["component"] * rank
    return tuple(names) if len(names) == dataset.ndim else ()


def check_boundaries(path: Path, file: h5py.File, findings: Findings) -> None:
    if len(_space(file)) < 2:
        return
    for condition in file.get("boundary_conditions", {}).values():
        for kind in {text.lower() for text in _texts(condition, "bc_type")} - {"periodic"}:
            findings.warn(
                f"{path} states a boundary of the kind {kind!r} along "
                f"{' and '.join(_texts(condition, 'associated_dims'))}. Models in 2-D are "
                "periodic, and will be wrong there."
            )


def _space(file: h5py.File) -> list[str]:
    return _texts(file["dimensions"], "spatial_dims") if "dimensions" in file else []


def _texts(item: Any, key: str) -> list[str]:
    values = np.ravel(item.attrs.get(key, []))
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
