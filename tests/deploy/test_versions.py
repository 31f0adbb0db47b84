"""Tests that between them use every direct dependency, at both ends of what we allow.

`.ci/build-environments` makes the two environments.
"""

import json
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from support.suites import ROOT, assert_pass

pytestmark = pytest.mark.deploy

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DEPENDENCIES = [Requirement(each) for each in PROJECT["dependencies"]]
USED_BY = {
    "study/cli/test_commands.py": "filelock jax jaxtyping jinja2 matplotlib mlflow numpy optax "
    "polars psutil pydantic ray rich seaborn typer",
    "services/test_storage.py": "aiobotocore boto3 s3fs universal-pathlib",
    "closures/data/readers": "h5py pyarrow scipy",
    "closures/export/test_onnx.py::test_onnx_is_valid_and_needs_no_particular_runtime": "onnx",
    "analysis/figures/test_planes.py": "pillow",
    "search_spaces/test_study_files.py": "pyyaml",
    "study/remote/test_jobs.py": "packaging requests",
    "study/scheduling/test_search.py"
    "::test_a_search_stopped_again_and_again_ends_as_one_left_alone": "optuna",
    "trainables/methods/test_gradients.py"
    "::test_an_adaptive_solve_that_blows_up_gives_nan_rather_than_hanging": "diffrax equinox",
    "closures/architectures/test_user_module.py"
    "::test_the_term_is_the_modules_output_or_its_difference": "flax",
}
VERSIONS = """
import importlib.metadata, json, platform, sys
found = {name: importlib.metadata.version(name) for name in sys.argv[1:]}
print(json.dumps(found | {"python": platform.python_version()}))
"""


def python_of(environment):
    return ROOT / "build" / environment / "bin/python"


def versions_in(environment):
    command = [python_of(environment), "-c", VERSIONS, *(each.name for each in DEPENDENCIES)]
    return {name: Version(v) for name, v in json.loads(subprocess.check_output(command)).items()}


def test_every_dependency_has_its_tests():
    assert set(" ".join(USED_BY.values()).split()) >= {each.name for each in DEPENDENCIES}


def test_the_environments_are_at_the_two_ends():
    lowest, newest = versions_in("lowest"), versions_in("newest")["python"]
    for each in DEPENDENCIES:
        (bound,) = (rule.version for rule in each.specifier if rule.operator == ">=")
        assert lowest[each.name] == Version(bound), each
    assert f">={lowest['python'].major}.{lowest['python'].minor}" == PROJECT["requires-python"]
    assert f",<{newest.major}.{newest.minor + 1}'" in (ROOT / "deploy/install").read_text()


@pytest.mark.parametrize("environment", ["lowest", "newest"])
def test_the_tests_pass(environment, tmp_path):
    tests = [f"tests/{test}" for test in USED_BY]
    # These environments come uncompiled, and `-m` lets the tests of storage run.
    settings = {"PYTHONDONTWRITEBYTECODE": "", "CLOSURE_STUDY_CACHE": tmp_path}
    assert_pass("-m", "not slow", *tests, python=python_of(environment), **settings)
