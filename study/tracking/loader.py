"""What `mlflow.pyfunc.load_model` calls. A registered model carries a copy of this file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mlflow.exceptions import MlflowException
from numpy.typing import ArrayLike, NDArray

from ...closures.common.errors import InputError
from ...closures.models.model import Model


class _BadRequest(MlflowException, InputError):
    """MLflow's server passes on the message of its own errors only."""


@dataclass(frozen=True)
class _Predictor:
    model: Model

    def predict(self, initial: ArrayLike, params: dict[str, Any]) -> NDArray[np.float32]:
        try:
            return self.model.predict(initial, params["steps"], t=params["t"])
        except InputError as error:
            raise _BadRequest.invalid_parameter_value(str(error)) from None

    def get_raw_model(self) -> Model:
        return self.model


def _load_pyfunc(path: str) -> _Predictor:
    # Whoever loads a pyfunc model has already chosen to run the code that it carries.
    return _Predictor(Model.load(path, trust_code=True))
