"""What a trial records: `trial.json`, and its rows of the Parquet tables."""
