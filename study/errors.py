"""The error for a service that failed."""


class ServiceError(RuntimeError):
    """A cluster, a server or the storage failed. The message says which, and what to do."""


def is_storage_fault(error: BaseException) -> bool:
    """S3's client has errors of its own for a lost connection and for missing credentials."""
    return isinstance(error, OSError) or type(error).__module__.startswith(
        ("botocore", "aiobotocore", "aiohttp")
    )
