"""The project's one use of a private part of Ray, for which Ray has no public setting."""


def keep_secrets_from_tune() -> None:
    """Tune would copy AWS keys into its actors' runtime environment, which Ray logs and serves."""
    from ray.tune.execution import class_cache

    class_cache.ENV_VARS_TO_PROPAGATE.clear()
