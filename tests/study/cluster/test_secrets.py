from closure_study.study.cluster.secrets import keep_secrets_from_tune


def test_ray_still_copies_aws_keys_unless_told_not_to(monkeypatch):
    """If Ray changes this private part, find out where the keys now go before upgrading."""
    from ray.tune.execution import class_cache

    def actor_environment():
        actor = class_cache._ActorClassCache().get(type("Actor", (), {}))
        return actor._default_options["runtime_env"]

    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-for-logs")
    monkeypatch.setattr(class_cache, "ENV_VARS_TO_PROPAGATE", {*class_cache.ENV_VARS_TO_PROPAGATE})
    assert "not-for-logs" in str(actor_environment())
    keep_secrets_from_tune()
    assert "not-for-logs" not in str(actor_environment())
