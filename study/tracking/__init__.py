"""MLflow's runs, registry and server, as a view of the study folder."""
