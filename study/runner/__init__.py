"""Runs a study on Ray Tune. Start at `driver.py`."""
