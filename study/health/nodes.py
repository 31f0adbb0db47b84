"""The checks of a cluster, from the node on which a study's driver would run."""

import subprocess
import sys
from collections.abc import Iterator

from ...closures.common.errors import InputError, ServiceError
from ...closures.common.files import locate
from ..cluster.connection import Cluster, connected
from .examination import CHECKS, command, crash, examine, read, say
from .findings import Finding, Needs, merged
from .services import marker_on

_DRIVERS = ("versions", "storage", "MLflow")
_WORKERS = ("versions", "cores", "GPU", "compiler", "storage")
_PATIENCE = 300


def examine_cluster(needs: Needs) -> Iterator[Finding]:
    for check in _DRIVERS:
        yield examine(check, needs).model_copy(update={"where": ["the driver"]})
    try:
        with (
            connected(needs.address, needs.resources, say) as cluster,
            marker_on(locate(needs.storage)) as marker,
        ):
            yield Finding(check="Ray", status="ok", found=f"trials fit on {cluster}")
            findings = merged(_ask(cluster, needs.model_copy(update={"marker": marker})))
    except (InputError, ServiceError) as error:
        findings = [Finding.of_error("Ray", error)]
    order = ["Python", *CHECKS]
    yield from sorted(findings, key=lambda finding: order.index(finding.check))


def _ask(cluster: Cluster, needs: Needs) -> Iterator[Finding]:
    """Each node that a trial fits on, whether or not it is busy."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def run_python(words: list[str]) -> subprocess.CompletedProcess[str]:
        """It is sent by value, so it also runs on a node that lacks this package."""
        return subprocess.run([sys.executable, *words], capture_output=True, text=True)

    task, asked = ray.remote(num_cpus=0)(run_python), {}
    for node in cluster.nodes():
        own = needs.model_copy(update={"offered_cores": node["Resources"]["CPU"]})
        there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        answer = task.options(scheduling_strategy=there).remote(command(own, _WORKERS))
        asked[answer] = node["NodeManagerAddress"]
    ray.wait(list(asked), num_returns=len(asked), timeout=_PATIENCE)
    for answer, address in asked.items():
        try:
            done = ray.get(answer, timeout=1)
            findings = list(read(done.stdout.splitlines()))
            findings += [crash(done.returncode, done.stderr)] if done.returncode else []
        except ray.exceptions.RayError as error:
            found = f"no answer ({type(error).__name__})"
            remedy = "Look at this node's logs in Ray's dashboard, and restart or remove it."
            findings = [Finding(check="Ray", status="failed", found=found, remedy=remedy)]
        yield from (finding.model_copy(update={"where": [address]}) for finding in findings)
