"""The error for a service that failed."""


class ServiceError(RuntimeError):
    """A cluster, a server or the storage failed. The message says which, and what to do."""
