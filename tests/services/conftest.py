"""Servers and a reference study, which are costly enough to share."""

import os
from contextlib import ExitStack

import pytest
from support.cluster import write_study
from support.services import Stack, User, clean_environment

from closure_study.study.storage.folder import StudyFolder


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    with ExitStack() as cleanup:
        yield Stack(tmp_path_factory.mktemp("stack"), cleanup)


@pytest.fixture(scope="session")
def left_alone(tmp_path_factory):
    """The cluster tests' study, run on a laptop with every default."""
    home = tmp_path_factory.mktemp("alone")
    User(home, clean_environment())("run", write_study(home))
    return StudyFolder(home / "closure-studies", "alone")


@pytest.fixture(scope="module")
def stack_client(stack):
    """Gives this process a user's settings for the stack, and then a client for its MLflow."""
    from mlflow import MlflowClient

    with pytest.MonkeyPatch.context() as patch:
        wanted = stack.client_environment()
        for name in os.environ.keys() - wanted.keys():
            patch.delenv(name)
        for name, value in wanted.items():
            patch.setenv(name, value)
        stack.mlflow.ready()
        yield MlflowClient(stack.mlflow_uri)
