"""Checks that a machine or a cluster has what a study needs."""
