"""The deployment files, against their schemas and our own rules. `Stack` runs them."""

import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("deploy")]

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
KUSTOMIZATION = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())
MANIFESTS = [
    manifest
    for name in KUSTOMIZATION["resources"]
    for manifest in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]
(RAY,) = (manifest["spec"] for manifest in MANIFESTS if manifest["kind"] == "RayCluster")
RAY_PODS = [group["template"] for group in (RAY["headGroupSpec"], *RAY["workerGroupSpecs"])]
PODS = RAY_PODS + [m["spec"]["template"] for m in MANIFESTS if "template" in m.get("spec", {})]
SECRET = re.compile("PASSWORD|SECRET|TOKEN|ACCESS_KEY")


def tool(name, *arguments):
    done = subprocess.run(
        [Path(sys.executable).with_name(name), *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_compose_file_fits_its_schema():
    tool("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_the_dockerfile_passes_hadolint():
    tool("hadolint", DEPLOY / "Dockerfile")


def test_the_manifests_fit_their_schemas():
    from kubernetes_validate import ValidationError, validate

    # No package ships KubeRay's own schema, but most of a RayCluster is pod templates.
    templates = [{"apiVersion": "v1", "kind": "PodTemplate", "template": pod} for pod in RAY_PODS]
    for manifest in [m for m in MANIFESTS if m["kind"] != "RayCluster"] + templates:
        validate(manifest, "1.34", strict=True)
    with pytest.raises(ValidationError):
        validate(templates[0] | {"template": {"spec": {"container": []}}}, "1.34", strict=True)


def test_the_workers_scale():
    (group,) = RAY["workerGroupSpecs"]
    assert RAY["enableInTreeAutoscaling"]
    assert group["minReplicas"] <= group["replicas"] < group["maxReplicas"]
    assert not {"ports", "container_name"} & SERVICES["worker"].keys()


def test_versions_are_pinned_to_those_that_are_tested():
    images = {service["image"] for service in SERVICES.values()}
    assert images == {each["image"] for pod in PODS for each in pod["spec"]["containers"]}
    assert all(re.search(r":v?\d+\.\d+", image) for image in images)
    assert f"closure-study:{version('closure-study')}" in images
    assert RAY["rayVersion"] == version("ray")
    pins = re.findall(r"([\w-]+)(?:\[\w+\])?==([\d.]+)", (DEPLOY / "Dockerfile").read_text())
    assert pins and all(version(name) == pinned for name, pinned in pins)


def test_nothing_runs_as_root_or_unchecked_or_beyond_loopback():
    for name, service in SERVICES.items():
        assert int(service["user"].partition(":")[0]) > 0
        assert name == "bucket" or service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for pod in PODS:
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert all("readinessProbe" in container for container in pod["spec"]["containers"])
    assert all("type" not in m["spec"] for m in MANIFESTS if m["kind"] == "Service")


def test_every_secret_is_random_and_has_no_default(tmp_path):
    made = []
    for path in (tmp_path / "first", tmp_path / "second"):
        subprocess.run([DEPLOY / "make-secrets", path], check=True)
        assert path.stat().st_mode & 0o077 == 0
        made.append(dict(line.split("=") for line in path.read_text().splitlines()))
    assert len({value for each in made for value in each.values()}) == 2 * len(made[0])
    assert subprocess.run([DEPLOY / "make-secrets", tmp_path / "first"]).returncode == 2

    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            if SECRET.search(name):
                assert re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1] in made[0]
    for pod in PODS:
        for entry in pod["spec"]["containers"][0]["env"]:
            if SECRET.search(entry["name"]):
                assert entry["valueFrom"]["secretKeyRef"]["key"] in made[0]


@pytest.mark.parametrize("script", ["start-ray", "start-mlflow"])
def test_no_server_starts_without_its_secrets(script):
    done = subprocess.run([DEPLOY / script], env={}, capture_output=True, text=True)
    assert done.returncode != 0 and "set it to" in done.stderr


def test_kubernetes_gives_each_server_what_compose_does():
    """So that what the cluster tests show of the one holds for the other."""
    (shared,) = (m["data"] for m in MANIFESTS if m["kind"] == "ConfigMap")
    containers = {
        pod["spec"]["containers"][0]["name"]: pod["spec"]["containers"][0] for pod in PODS
    }
    for name in ("head", "worker", "mlflow"):
        environment = shared | {
            entry["name"]: entry.get("value")
            or f"${{{entry['valueFrom']['secretKeyRef']['key']}:?run deploy/make-secrets}}"
            for entry in containers[name]["env"]
        }
        assert environment == SERVICES[name]["environment"]
    assert containers["mlflow"]["command"] == SERVICES["mlflow"]["command"]
    for key, value in RAY["headGroupSpec"]["rayStartParams"].items():
        assert f"--{key}={value}" in SERVICES["head"]["command"]
