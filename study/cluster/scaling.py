"""Asks a cluster's autoscaler for a node.

Ray does not say in public which nodes it could add, or whether it has an autoscaler at all. So a
trial's resources are asked for, and `ray status` shows whether a node is then on its way.
"""

import subprocess
import time
from collections.abc import Callable

from .keeper import RAY

WAITING = "No node fits a trial yet"
_NOTHING_PENDING = "(no pending nodes)"
_LOOK_EVERY = 10.0  # An autoscaler looks at the demand every 5 s.
_LOOKS_IN_VAIN = 2


def request_node(bundle: dict[str, float], say: Callable[[str], None]) -> None:
    """Returns when a node that fits has joined, or when none is being started."""
    import ray

    say(f"{WAITING}; asking the cluster to add one")
    demand, begun, in_vain, minutes = ray.util.placement_group([bundle]), time.monotonic(), 0, 0
    try:
        while in_vain < _LOOKS_IN_VAIN and not demand.wait(_LOOK_EVERY):
            in_vain = 0 if _is_adding(ray.get_runtime_context().gcs_address) else in_vain + 1
            if time.monotonic() - begun > 60 * (minutes + 1):
                minutes += 1
                say(f"{WAITING}; the cluster is starting one (see `ray status`)")
    finally:
        ray.util.remove_placement_group(demand)


def _is_adding(address: str) -> bool:
    """An answer that is not understood counts as yes: waiting is the lesser fault."""
    status = subprocess.run(
        [*RAY, "status", f"--address={address}"], capture_output=True, text=True
    )
    return _NOTHING_PENDING not in status.stdout and "No cluster status" not in status.stdout
