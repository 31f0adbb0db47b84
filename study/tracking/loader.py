"""What `mlflow.pyfunc.load_model` calls. A registered model carries a copy of this file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...closures.models.model import Model


@dataclass(frozen=True)
class _Predictor:
    model: Model

    def predict(self, initial: ArrayLike, params: dict[str, Any]) -> NDArray[np.float32]:
        return self.model.predict(initial, params["steps"])


def _load_pyfunc(path: str) -> _Predictor:
    # Whoever loads a pyfunc model has already chosen to run the code that it carries.
    return _Predictor(Model.load(path, trust_code=True))
