"""A file for each optimiser."""
