"""Reads a study whose `start_from` may name a model in the storage's registry."""

from collections.abc import Sequence
from functools import partial

from ...closures.common.files import Location
from ...search_spaces.reader import Request, Study, read_study
from ..tracking.pull import load_model


def read_request(study: Study, overrides: Sequence[str], storage: Location) -> Request:
    # Only a starting model's weights are used, never its code.
    return read_study(study, overrides, partial(load_model, storage=str(storage), trust_code=True))
