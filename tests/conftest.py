import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests' arrays are tiny, and two test processes share the machine.
os.environ.setdefault("PJRT_NPROC", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The authors' models and independently computed trajectories, kept outside this project."""
    folder = Path(__file__).parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("../shared/reference is absent")
    return folder
