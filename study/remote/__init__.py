"""Studies as jobs, through Ray's Jobs API."""
