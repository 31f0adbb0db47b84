"""The manifests, applied to a real API server whose controllers make their pods.

There is no node, so no pod starts, and there is no KubeRay operator. `KUBERAY_CRD` may name
KubeRay's `ray.io_rayclusters.yaml`; without it the server takes any field of a RayCluster.
"""

import json
import os
import secrets
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.services import DEPLOY, Server, free_port, wait_for

pytestmark = pytest.mark.deploy

OPEN_CRD = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: rayclusters.ray.io}
spec:
  group: ray.io
  scope: Namespaced
  names: {kind: RayCluster, plural: rayclusters}
  versions:
    - name: v1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
"""
STRICT = ("--validate=strict", "--warnings-as-errors")


class Kubectl:
    def __init__(self, folder, port, token):
        self.environment = os.environ | {"KUBECONFIG": str(folder / "config"), "HOME": str(folder)}
        server = f"--server=https://127.0.0.1:{port}"
        self("config", "set-cluster", "own", server, "--insecure-skip-tls-verify")
        self("config", "set-credentials", "admin", f"--token={token}")
        where = ("--cluster=own", "--user=admin", "--namespace=closure-study")
        self("config", "set-context", "own", *where)
        self("config", "use-context", "own")

    def __call__(self, *arguments, given=None, status=0):
        done = subprocess.run(
            ["kubectl", *map(str, arguments)],
            env=self.environment,
            input=given,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    def get(self, *what):
        return json.loads(self("get", *what, "--output=json"))

    def try_pod(self, spec, status=0):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "tried"}, "spec": spec}
        options = ("--dry-run=server", *STRICT, "--filename=-")
        return self("create", *options, given=json.dumps(pod), status=status)


def start_control_plane(folder, cleanup):
    port, store, peers, token = free_port(), free_port(), free_port(), secrets.token_hex()
    kubectl, key = Kubectl(folder, port, token), folder / "key"
    subprocess.run(["openssl", "genrsa", "-out", key, "2048"], check=True, capture_output=True)
    (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")

    def start(program, **options):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        health = ["kubectl", "get", "--raw=/readyz"]
        server = Server([program, *flags], kubectl.environment, health, folder / f"{program}.log")
        cleanup.callback(server.kill)
        return server.start()

    etcd = f"http://127.0.0.1:{store}"
    start(
        "etcd",
        listen_client_urls=etcd,
        advertise_client_urls=etcd,
        listen_peer_urls=f"http://127.0.0.1:{peers}",
    )
    start(
        "kube-apiserver",
        etcd_servers=etcd,
        bind_address="127.0.0.1",
        advertise_address="127.0.0.1",
        endpoint_reconciler_type="none",
        secure_port=port,
        cert_dir=folder,
        token_auth_file=folder / "tokens",
        authorization_mode="RBAC",
        service_cluster_ip_range="10.0.0.0/24",
        service_account_issuer="https://kubernetes.default.svc",
        service_account_key_file=key,
        service_account_signing_key_file=key,
    ).ready()
    start(
        "kube-controller-manager",
        kubeconfig=folder / "config",
        controllers="deployment,replicaset,statefulset,serviceaccount",
        leader_elect="false",
        secure_port=0,
    )
    return kubectl


@pytest.fixture(scope="module")
def kubectl(tmp_path_factory):
    """After the manual's commands."""
    folder = tmp_path_factory.mktemp("kubernetes")
    with ExitStack() as cleanup:
        kubectl = start_control_plane(folder, cleanup)
        named = os.environ.get("KUBERAY_CRD")
        kubectl("create", "--filename=-", given=Path(named).read_text() if named else OPEN_CRD)
        kubectl("wait", "--for=condition=Established", "crd/rayclusters.ray.io")

        subprocess.run([DEPLOY / "make-secrets", folder / ".env"], check=True)
        kubectl("apply", *STRICT, "--kustomize", DEPLOY / "kubernetes")
        kubectl("create", "secret", "generic", "closure-study", "--from-env-file", folder / ".env")
        wait_for(lambda: kubectl.get("serviceaccounts")["items"], "the controllers", 120)
        yield kubectl


@pytest.fixture(scope="module")
def server_pods(kubectl):
    wait_for(lambda: len(kubectl.get("pods")["items"]) == 3, "three pods to be admitted", 120)
    return kubectl.get("pods")["items"]


@pytest.fixture
def ray_pods(kubectl):
    """The head's and the workers', with the autoscaler's container as the operator adds it."""
    ray = kubectl.get("raycluster/ray")["spec"]
    head, *workers = (
        g["template"]["spec"] for g in (ray["headGroupSpec"], *ray["workerGroupSpecs"])
    )
    options = {key: ray["autoscalerOptions"][key] for key in ("env", "securityContext")}
    head["containers"] += [
        {"name": "autoscaler", "image": head["containers"][0]["image"], **options}
    ]
    return [head, *workers]


def test_each_server_gets_a_pod_that_its_service_selects(kubectl, server_pods):
    services = kubectl.get("services")["items"]
    selected = {
        service["metadata"]["name"]: pod["spec"]["containers"][0]["name"]
        for service in services
        for pod in server_pods
        if service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    }
    assert selected == {name: name for name in ("mlflow", "postgres", "s3")}


def test_rays_pods_are_admitted_but_not_without_a_seccomp_profile(kubectl, ray_pods):
    for pod in ray_pods:
        kubectl.try_pod(pod)
        assert "unknown field" in kubectl.try_pod(pod | {"container": []}, status=1)
        del pod["securityContext"]["seccompProfile"]
        assert 'violates PodSecurity "restricted' in kubectl.try_pod(pod, status=1)


def test_every_setting_that_a_pod_refers_to_is_there(kubectl, server_pods, ray_pods):
    pods = ray_pods + [pod["spec"] for pod in server_pods]
    containers = [container for pod in pods for container in pod["containers"]]
    keys = [
        e["valueFrom"]["secretKeyRef"] for c in containers for e in c["env"] if "valueFrom" in e
    ]
    maps = {source["configMapRef"]["name"] for c in containers for source in c.get("envFrom", ())}
    assert {key["name"] for key in keys} == {"closure-study"}
    assert {key["key"] for key in keys} == kubectl.get("secret/closure-study")["data"].keys()
    assert maps == {each["metadata"]["name"] for each in kubectl.get("configmaps")["items"]}


def test_rays_autoscaler_reads_the_workers_size_from_the_stored_cluster(kubectl, ray_pods):
    from ray.autoscaler._private.kuberay import autoscaling_config

    ray = kubectl.get("raycluster/ray")
    config = autoscaling_config._derive_autoscaling_config_from_ray_cr(ray)
    workers = config["available_node_types"]["cpu"]
    assert (workers["resources"]["CPU"], workers["max_workers"]) == (4, 16)
    assert config["available_node_types"][config["head_node_type"]]["resources"]["CPU"] == 0
    assert ray["spec"]["autoscalerOptions"]["version"] == "v2"
    assert {pod["restartPolicy"] for pod in ray_pods} == {"Never"}
