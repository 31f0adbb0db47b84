"""Ray's Jobs API.

Ray's own client has no time-outs, lets `RAY_ADDRESS` override the address that it is given, and
logs to the console. The REST calls behind it are few.
"""

import hashlib
import os
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
from pydantic import BaseModel

from ...closures.common.errors import InputError, ServiceError
from ...closures.common.text import read_text
from ..tracking.process import redacted

_CONNECT_SECONDS, _ANSWER_SECONDS, _UPLOAD_SECONDS = 5, 30, 600
_EXAMPLE = "Give the dashboard's address, such as http://127.0.0.1:8265."


class JobInfo(BaseModel):
    submission_id: str | None = None
    status: str
    message: str | None = None
    start_time: int | None = None
    metadata: dict[str, str] | None = None
    driver_exit_code: int | None = None

    @property
    def active(self) -> bool:
        return self.status in ("PENDING", "RUNNING")


class JobsApi:
    def __init__(self, address: str) -> None:
        self.address = _checked(address)
        self._not_ray = ServiceError(f"{self.address} is not Ray's Jobs API. {_EXAMPLE}")

    def ray_version(self) -> str:
        answer = self._request("GET", "/api/version")
        if not isinstance(answer, dict) or "ray_version" not in answer:
            raise self._not_ray
        return str(answer["ray_version"])

    def jobs(self) -> list[JobInfo]:
        """Oldest first."""
        jobs = [JobInfo.model_validate(job) for job in self._request("GET", "/api/jobs/")]
        return sorted(jobs, key=lambda job: job.start_time or 0)

    def job(self, job_id: str) -> JobInfo:
        return JobInfo.model_validate(self._request("GET", f"/api/jobs/{job_id}"))

    def logs(self, job_id: str) -> str:
        return str(self._request("GET", f"/api/jobs/{job_id}/logs")["logs"])

    def stop(self, job_id: str) -> None:
        self._request("POST", f"/api/jobs/{job_id}/stop")

    def upload(self, archive: bytes) -> str:
        """Stores a zip file in the cluster, and returns its URI there."""
        name = f"_ray_pkg_{hashlib.sha256(archive).hexdigest()[:16]}.zip"
        self._request("PUT", f"/api/packages/gcs/{name}", _UPLOAD_SECONDS, data=archive)
        return f"gcs://{name}"

    def submit(self, **job: Any) -> None:
        self._request("POST", "/api/jobs/", json=job)

    def _request(self, verb: str, path: str, seconds: int = _ANSWER_SECONDS, **body: Any) -> Any:
        token = _token()
        try:
            response = requests.request(
                verb,
                self.address + path,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=(_CONNECT_SECONDS, seconds),
                **body,
            )
            self._check(response, token)
            return response.json() if verb != "PUT" else None
        except requests.JSONDecodeError:
            raise self._not_ray from None
        except requests.exceptions.SSLError:
            raise ServiceError(
                f"no trusted TLS connection to {self.address}. Name its certificate authority in "
                "REQUESTS_CA_BUNDLE, or use http:// if it has no TLS."
            ) from None
        except requests.RequestException:
            raise ServiceError(
                f"cannot reach Ray's Jobs API at {self.address}. Check that the cluster is up, "
                "and that this is its dashboard's port (8265, not 6379 or 10001)."
            ) from None

    def _check(self, response: requests.Response, token: str | None) -> None:
        if response.status_code in (401, 403):
            raise ServiceError(
                f"the cluster at {self.address} {'refuses this' if token else 'needs a'} token. "
                "Put the cluster's in RAY_AUTH_TOKEN, or its file's path in RAY_AUTH_TOKEN_PATH. "
                "For a cluster without one, set RAY_AUTH_MODE=disabled."
            )
        if response.status_code == 404 and response.url.endswith(("/version", "/jobs/")):
            raise self._not_ray
        if not response.ok:
            last = (response.text.strip().splitlines() or [response.reason])[-1]
            raise ServiceError(
                redacted(f"{self.address} answered {response.status_code}: {last:.300}")
            )


def _checked(address: str) -> str:
    url = address.strip() if "://" in address else f"http://{address.strip()}"
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid or address in ("auto", "local"):
        raise InputError(f"--address: {redacted(address)!r} is not a Jobs API. {_EXAMPLE}")
    if "@" in parts.netloc or parts.query:
        raise InputError("--address must contain no credentials. Put the token in RAY_AUTH_TOKEN.")
    return url.partition("#")[0].rstrip("/")


def _token() -> str | None:
    """From where Ray's own clients take it."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return None  # Such a cluster refuses a request that has one.
    token, named = os.environ.get("RAY_AUTH_TOKEN", ""), os.environ.get("RAY_AUTH_TOKEN_PATH")
    path = Path(named or "~/.ray/auth_token").expanduser()
    if not token and (named or path.is_file()):
        token = read_text(path)
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(
            "Ray's token must be one line of ASCII text. Copy it from the cluster again."
        )
    return token or None
