"""Asks each node of a named cluster whether it can train this study."""

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...closures.common.errors import InputError, ServiceError
from ...trainables.results.record import NUMERICS_VERSION
from ..storage.folder import StudyFolder
from .connection import Cluster

_PATIENCE = 120.0


def check_workers(cluster: Cluster, folder: StudyFolder) -> None:
    def look(manifest: str) -> tuple[int | str, str]:
        """It is sent by value, so it also runs on a node that lacks this package."""
        try:
            from closure_study.closures.common.files import locate
            from closure_study.trainables.results import record
        except ImportError as error:
            return str(error), ""
        try:
            return record.NUMERICS_VERSION, locate(manifest).read_text()[:200]
        except Exception as error:  # S3 without credentials raises no OSError.
            return record.NUMERICS_VERSION, f"{type(error).__name__}: {error}"

    task, uid = ray.remote(num_cpus=0)(look), folder.uid()
    asked = {
        task.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        ).remote(str(folder.path / "study.json")): node["NodeManagerAddress"]
        for node in cluster.nodes()
    }
    answered, _ = ray.wait(list(asked), num_returns=len(asked), timeout=_PATIENCE)
    for answer in answered:
        try:
            numerics, seen = ray.get(answer)
        except ray.exceptions.RayError:  # The node has left, and Tune will not use it.
            continue
        if numerics != NUMERICS_VERSION:
            raise ServiceError(
                f"the node {asked[answer]} lacks this release of closure-study (numerics version "
                f"{NUMERICS_VERSION}; there: {numerics}). Install it there, or use "
                "`closure-study submit`, which sends the code along."
            )
        if uid not in seen:
            cause = "it holds another study there" if seen.startswith("{") else seen
            raise InputError(
                f"--storage {folder.storage}: the node {asked[answer]} cannot see it ({cause}). "
                "Give a folder that every node mounts at this path, or s3:// with credentials "
                "on every node."
            )
