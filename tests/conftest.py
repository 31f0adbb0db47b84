import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests' arrays are tiny, and two test processes share the machine.
os.environ.setdefault("PJRT_NPROC", "1")
# A Trainable asks Ray for its address, which is otherwise found by a route to the outside.
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
# onnxruntime would report its use to its makers.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def float64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def reference():
    """The authors' models and independently computed trajectories, kept outside this project."""
    folder = Path(__file__).parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("../shared/reference is absent")
    return folder


@pytest.fixture(scope="session")
def left_alone(tmp_path_factory):
    """The cluster tests' study, run on a laptop with every default."""
    from support.cluster import write_study
    from support.services import User, clean_environment

    from closure_study.study.storage.folder import StudyFolder

    home = tmp_path_factory.mktemp("alone")
    User(home, clean_environment())("run", write_study(home))
    return StudyFolder(home / "closure-studies", "alone")
