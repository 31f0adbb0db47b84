"""A problem, its entry in a study file, and its data set's file."""
