"""Servers, which are costly enough to share."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from support.runner import environment
from support.services import Stack

# Each line of input is a Ray version for the cluster to claim as its own.
CLUSTER = """
import json, os, sys
from closure_study.study.cluster.private_ray import private_ray
with private_ray(gpus=False) as started:
    address = started()
    import ray
    store = ray._raylet.GcsClient(address)
    own = json.loads(store.internal_kv_get(b"CLUSTER_METADATA", b"cluster"))
    variables = {name: value for name, value in os.environ.items() if name.startswith("RAY_")}
    print(json.dumps([address, variables]), flush=True)
    for line in sys.stdin:
        claimed = own | {"ray_version": line.strip() or ray.__version__}
        store.internal_kv_put(b"CLUSTER_METADATA", json.dumps(claimed).encode(), True, b"cluster")
        print(flush=True)
"""


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    with ExitStack() as cleanup:
        yield Stack(tmp_path_factory.mktemp("stack"), cleanup)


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


@pytest.fixture(scope="module")
def head():
    """A Ray cluster on loopback, with its `address` and the `variables` that a client needs."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], env=environment(), **pipes) as process:
        process.address, process.variables = json.loads(process.stdout.readline())
        yield process
