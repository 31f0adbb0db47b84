"""A cluster with no worker, whose real autoscaler starts nodes by Ray's fake provider."""

import json
import secrets

import pytest
from support.cluster import assert_same_results, write_study
from support.hosts import two_hosts
from support.services import DEPLOY, need

from closure_study.study.storage.folder import StudyFolder

pytestmark = [pytest.mark.deploy, pytest.mark.xdist_group("autoscaling")]

PROVIDER = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
HEAD_ID = "f" * 51 + "00000"  # The provider knows the head by it.
JOBS_API = "http://127.0.0.1:8265"


def configuration(address):
    def kind(cpus, most):
        resources = {"CPU": cpus, "object_store_memory": 10**8}
        return {"resources": resources, "node_config": {}, "min_workers": 0, "max_workers": most}

    # By its type `fake_multinode`, version 2 would look for defaults that Ray's wheel lacks.
    provider = {"type": "external", "module": PROVIDER}
    provider |= {"gcs_address": f"{address}:6379", "head_node_id": HEAD_ID}
    switches = ("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check")
    commands = ("initialization", "setup", "head_setup", "worker_setup")
    commands += ("head_start_ray", "worker_start_ray")
    return {
        "cluster_name": "test",
        "max_workers": 2,
        "provider": provider | dict.fromkeys([*switches, "launch_multiple"], True),
        "available_node_types": {"ray.head.default": kind(0, 0), "cpu": kind(1, 2)},
        "head_node_type": "ray.head.default",
        "idle_timeout_minutes": 0.5,
        "upscaling_speed": 1.0,
        "auth": {},
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
    } | {f"{name}_commands": [] for name in commands}


@pytest.fixture(scope="module", params=["v1", "v2"])
def cluster(request):
    """The host of a head with no CPU to offer, and a folder. Ray has two autoscalers."""
    need("wget")
    with two_hosts() as pair:
        head, file = pair.head, pair.folder / "cluster.json"
        file.write_text(json.dumps(configuration(head.address)))
        head.environment["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
        head.serve(
            "ray",
            DEPLOY / "start-ray",
            "--head",
            "--num-cpus=0",
            f"--node-ip-address={head.address}",
            "--object-store-memory=100000000",
            f"--autoscaling-config={file}",
            health=["wget", "-qO-", f"{JOBS_API}/api/gcs_healthz"],
            RAY_FAKE_CLUSTER="1",
            RAY_enable_autoscaler_v2=str(int(request.param == "v2")),
            RAY_CLOUD_INSTANCE_ID=HEAD_ID,
        ).ready()
        write_study(pair.folder)
        yield head, pair.folder


def test_a_study_scales_the_cluster_up_from_no_worker(cluster, left_alone):
    head, folder = cluster
    assert len(head.processes("raylet/raylet --")) == 1
    said = head("closure-study", "submit", "study.yaml", "--address", JOBS_API, cwd=folder)
    assert "asked to add one" in said
    log = head("closure-study", "logs", "alone", "--follow", cwd=folder)
    assert "Cluster: 1 CPUs on 1 node" in log and "now has 2 CPUs on 2 nodes" in log, log
    assert_same_results(StudyFolder(folder / "closure-studies", "alone"), left_alone)


def test_a_trial_that_fits_no_kind_of_node_is_refused(cluster):
    head, folder = cluster
    changes = ["--set", "name=gpu", "--set", "resources.gpus=1"]
    command = ["closure-study", "submit", "study.yaml", "--address", JOBS_API, *changes]
    assert "the cluster is adding none" in head(*command, cwd=folder, status=2)
